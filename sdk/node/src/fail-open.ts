import type { SlotgateError } from "./errors.js";
import { now } from "./runtime.js";

/** How long no load must have failed open for the next to count as a new outage. */
const OUTAGE_GAP_MS = 10_000;

/** The turns of the loaders that run during an outage, and their count. */
export class FailOpen {
  loads = 0;
  #lastLoadAt = -Infinity;
  /** For each turn that has not begun, the function that begins it. Oldest first. */
  readonly #waiting = new Set<() => void>();

  constructor(private freeTurns: number) {}

  /** Asks for a turn. `end` must follow, whether or not it has begun. */
  requestTurn(): { begun: Promise<void>; end(): void } {
    let begin!: () => void;
    const begun = new Promise<void>((resolve) => (begin = resolve));
    this.#waiting.add(begin);
    this.#grant();
    const end = () => {
      if (!this.#waiting.delete(begin)) this.freeTurns++;
      this.#grant();
    };
    return { begun, end };
  }

  countLoad(cause: SlotgateError): void {
    if (now() - this.#lastLoadAt > OUTAGE_GAP_MS) {
      process.emitWarning(
        `slotgate: the cache cannot be reached, so values are loaded and not stored: ${cause.message}`,
      );
    }
    this.#lastLoadAt = now();
    this.loads++;
  }

  #grant(): void {
    for (const begin of this.#waiting) {
      if (this.freeTurns === 0) return;
      this.freeTurns--;
      this.#waiting.delete(begin);
      begin();
    }
  }
}

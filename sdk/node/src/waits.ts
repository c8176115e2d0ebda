import { aborted, closed, type SlotgateError } from "./errors.js";
import { holdProcess, now, releaseProcess, Timer } from "./runtime.js";

/** The callers of a client that wait for another caller or for their quota. Like calls, they end at `close`. */
export class Waits {
  readonly #failures = new Set<(error: SlotgateError) => void>();
  #closed = false;

  /** Reports whether the event came before the deadline. */
  async until(event: Promise<void>, deadline: number, signal: AbortSignal | undefined): Promise<boolean> {
    if (this.#closed) throw closed();
    if (signal?.aborted) throw aborted();
    let settle!: (came: boolean) => void, fail!: (error: SlotgateError) => void;
    const outcome = new Promise<boolean>((resolve, reject) => ([settle, fail] = [resolve, reject]));
    const timer = new Timer(() => settle(false));
    const abort = () => fail(aborted());
    void event.then(() => settle(true));
    timer.set(deadline - now());
    signal?.addEventListener("abort", abort);
    this.#failures.add(fail);
    holdProcess();
    try {
      return await outcome;
    } finally {
      releaseProcess();
      this.#failures.delete(fail);
      signal?.removeEventListener("abort", abort);
      timer.clear();
    }
  }

  async sleep(ms: number, signal: AbortSignal | undefined): Promise<void> {
    await this.until(new Promise(() => undefined), now() + ms, signal);
  }

  close(): void {
    this.#closed = true;
    for (const fail of this.#failures) fail(closed());
  }
}

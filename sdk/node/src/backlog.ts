import type { Call } from "./call.js";
import { outcomeUnknown, SlotgateError } from "./errors.js";

const MAX_BYTES = 64 << 20;
const CALL_OVERHEAD = 256;

/** Queues unsent calls, bounds the size of all that have not ended, and decides which are sent again. */
export class Backlog {
  unsent: Call[] = [];
  #bytes = 0;

  /** @param onQueued Called when there is something new to send. */
  constructor(private readonly onQueued: () => void) {}

  /** Whether every call has ended. */
  get isEmpty(): boolean {
    return this.#bytes === 0;
  }

  add(call: Call): void {
    const bytes = this.#bytes + call.size + CALL_OVERHEAD;
    if (bytes > MAX_BYTES && !this.isEmpty) {
      throw new SlotgateError(
        "RESOURCE_EXHAUSTED",
        "OVERLOADED",
        "this client already holds 64 MiB of unanswered calls",
      );
    }
    this.#bytes = bytes;
    if (this.unsent.push(call) === 1) this.onQueued();
  }

  succeed(call: Call, result: unknown): void {
    this.#bytes -= call.size + CALL_OVERHEAD;
    call.resolve(result);
  }

  fail(calls: Call[], error: SlotgateError): void {
    for (const call of calls) {
      const cause = call.cancellation ?? error;
      this.#bytes -= call.size + CALL_OVERHEAD;
      call.reject(call.mayHaveRun ? outcomeUnknown(cause) : cause);
    }
  }

  /** Fails calls that were sent and will get no reply. */
  abandon(calls: Call[], error: SlotgateError): void {
    markUnanswered(calls);
    this.fail(calls, error);
  }

  /** Queues calls that no server has started, ahead of newer ones. */
  resend(calls: Call[]): void {
    if (calls.length === 0) return;
    this.unsent = calls.concat(this.unsent);
    this.onQueued();
  }

  /** Handles calls whose replies were lost: queues those that may run twice, and fails the rest. */
  resendIfSafe(calls: Call[], error: SlotgateError): void {
    markUnanswered(calls);
    const writes = calls.filter((call) => call.effect === "write");
    this.fail(writes, error);
    this.resend(calls.filter((call) => call.effect !== "write"));
  }
}

function markUnanswered(calls: Call[]): void {
  for (const call of calls) call.mayHaveRun = call.effect !== "read";
}

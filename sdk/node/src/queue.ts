import type { Call } from "./call.js";
import type { SlotgateError } from "./errors.js";

/** Roughly the memory that a queued call takes besides its request. */
const CALL_BYTES = 256;

/** The calls that wait to be sent, and the rule for sending one again. */
export class Queue {
  /** Oldest first. */
  calls = new Set<Call>();
  bytes = 0;

  get isEmpty(): boolean {
    return this.calls.size === 0;
  }

  push(call: Call): void {
    this.calls.add(call);
    this.bytes += call.size + CALL_BYTES;
  }

  /** Reports whether the call was queued. */
  remove(call: Call): boolean {
    if (!this.calls.delete(call)) return false;
    this.bytes -= call.size + CALL_BYTES;
    // V8 leaves the discarded tables of a long-lived Set in the old generation, where they keep ended calls alive.
    if (this.isEmpty) this.calls = new Set();
    return true;
  }

  fail(call: Call, error: SlotgateError): void {
    if (this.remove(call)) call.fail(error);
  }

  /** Queues a call again if that is safe, and otherwise fails it with the cause. */
  retry(call: Call, cause: SlotgateError): void {
    call.cause = cause;
    if (call.mayHaveRun && call.effect === "write") call.fail(cause);
    else this.push(call);
  }
}

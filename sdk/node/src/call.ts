import { outcomeUnknown, type SlotgateError } from "./errors.js";
import type { Method } from "./methods.js";
import { releaseProcess } from "./runtime.js";
import type { Stream } from "./stream.js";
import { currentTrace } from "./trace.js";

/** What a call does to the data, which decides whether it may be sent twice. */
export type Effect = "read" | "idempotent write" | "write";

/** The most that an id, a timeout and framing add to a call. */
const FRAMING = 48;

/** One request, through all its attempts. */
export class Call {
  readonly trace = currentTrace();
  /** The most that it adds to a message. */
  readonly size: number;
  timeoutMs = 0;
  deadline = 0;
  resolve!: (result: unknown) => void;
  reject!: (error: SlotgateError) => void;

  /** The stream on which it awaits its reply, and its id there. */
  stream: Stream | undefined;
  id = 0;
  /** Why its last attempt failed. */
  cause: SlotgateError | undefined;
  /** Whether it is a write of which a send was not answered. */
  mayHaveRun = false;
  /** Whether it has left a silent stream, which a call does only once. */
  moved = false;

  constructor(
    readonly method: Method,
    readonly effect: Effect,
    /** The encoded request. A Get has only its key here, because it usually travels in a PackedGets. */
    readonly body: string | Uint8Array,
    /** The consistency of a Get. */
    readonly eventual = false,
  ) {
    const traceSize = this.trace ? this.trace.traceparent.length + this.trace.tracestate.length : 0;
    this.size = Buffer.byteLength(body) + traceSize + FRAMING;
  }

  succeed(result: unknown): void {
    releaseProcess();
    this.resolve(result);
  }

  fail(error: SlotgateError): void {
    releaseProcess();
    this.reject(this.mayHaveRun ? outcomeUnknown(error) : error);
  }
}

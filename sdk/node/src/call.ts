import type { BinaryWriter } from "@bufbuild/protobuf/wire";
import type * as pb from "./contract.js";
import type { SlotgateError } from "./errors.js";

/** What a call does to the data, which decides whether it may be sent twice. */
export type Effect = "read" | "idempotent write" | "write";

/** An RPC of the contract. */
export interface Method<Request = never, Response = unknown> {
  name: string;
  request: { encode(message: Request): BinaryWriter };
  response: { decode(input: Uint8Array): Response };
  /** Its field in Call and Reply, if Multiplex carries it. */
  field?: { name: Exclude<keyof pb.Reply, "id" | "error">; number: number };
}

/** The W3C context of a sampled span. */
export interface Trace {
  traceparent: string;
  tracestate?: string;
}

/** One request, from the queue to its outcome. */
export class Call {
  /** On the clock of performance.now. */
  deadline = 0;
  trace: Trace | undefined;
  /** Whether the call is a write that was sent and got no reply. */
  mayHaveRun = false;
  /** Set while the call is in progress as a unary RPC. */
  rpc: { cancel(): void } | undefined;
  /** Set once the caller has cancelled the call. */
  cancellation: SlotgateError | undefined;
  resolve!: (response: unknown) => void;
  reject!: (error: SlotgateError) => void;
  readonly size: number;

  constructor(
    readonly method: Method,
    readonly effect: Effect,
    /** The encoded request. A Get has only its key here, because it usually travels in a PackedGets. */
    readonly body: string | Uint8Array,
    /** The consistency of a Get. */
    readonly eventual = false,
  ) {
    this.size = typeof body === "string" ? Buffer.byteLength(body) : body.length;
  }
}

/** Converts milliseconds to a Duration. It stays positive, since zero would mean the default. */
export function duration(ms: number): { seconds: bigint; nanos: number } {
  const positive = Math.max(ms, 0.001);
  const nanos = Math.min(Math.round((positive % 1000) * 1e6), 999_999_999);
  return { seconds: BigInt(Math.floor(positive / 1000)), nanos };
}

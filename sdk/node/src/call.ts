import * as pb from "./contract.js";
import { outcomeUnknown, type SlotgateError } from "./errors.js";
import type { Mark } from "./local-cache.js";
import { releaseProcess } from "./runtime.js";
import type { Stream } from "./stream.js";
import { currentTrace, NO_TRACE } from "./trace.js";

/** An RPC, by the name of its field in the contract's Call and Reply. */
export type Kind = Exclude<keyof pb.Reply, "id" | "error">;
export type Request<K extends Kind> = NonNullable<pb.Call[K]>;
export type Response<K extends Kind> = NonNullable<pb.Reply[K]>;

/** What a call does to the data, which decides whether it may be sent twice. */
type Effect = "read" | "idempotent" | "write";

/** MGetOrLease is a write, since its token is sent once. So is Execute, since only the server knows its commands. */
const READS: Kind[] = ["get", "mget", "scan", "ping"];
const IDEMPOTENT: Kind[] = ["updateLeases", "deletePrefix"];
const FEATURES: Partial<Record<Kind, string>> = {
  execute: "execute",
  scan: "all-calls",
  deletePrefix: "all-calls",
  mgetOrLease: "batch-leases",
  updateLeases: "batch-leases",
};
/** The most that an id, a timeout and framing add to a call. */
const FRAMING = 48;

/** One request, through all its attempts. */
export class Call {
  readonly trace = currentTrace();
  /** The most that it adds to a message. */
  readonly size: number;
  deadline = 0;
  /** Whether it is a Get whose value the local cache may keep. */
  isTracked = false;
  /** Whether it is a Get of a partial `mget`. It then fails fast, and the server's error is its result. */
  isPartial = false;
  resolve!: (result: unknown) => void;
  reject!: (error: SlotgateError) => void;

  /** The stream on which it awaits its reply, and its id there. */
  stream: Stream | undefined;
  id = 0;
  /** The mark that this send has put on its key in the local cache. */
  mark: Mark | undefined;
  /** Why its last attempt failed. */
  cause: SlotgateError | undefined;
  /** Whether it is a write of which a send was not answered. */
  mayHaveRun = false;
  /** Whether it has left a silent stream, which a call does only once. */
  moved = false;

  constructor(
    readonly kind: Kind,
    readonly effect: Effect,
    /** The request, as an encoded field of Call. A Get has only its key, because it usually goes in a PackedGets. */
    readonly body: Buffer,
    /** The consistency of a Get. */
    readonly eventual = false,
    /** The feature that a server must list before it is sent the call. */
    readonly needs?: string,
  ) {
    this.size = body.length + this.trace.traceparent.length + this.trace.tracestate.length + FRAMING;
  }

  static of<K extends Kind>(kind: K, request: Request<K>): Call {
    const { readOnly, idempotent, withTtl } = request as Partial<pb.EvalRequest & pb.MGetRequest>;
    const writeEffect = IDEMPOTENT.includes(kind) || idempotent ? "idempotent" : "write";
    const needs = withTtl ? "all-calls" : FEATURES[kind];
    const encoded = pb.Call.encode({ id: 0n, ...NO_TRACE, [kind]: request }).finish();
    const body = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length);
    return new Call(kind, READS.includes(kind) || readOnly ? "read" : writeEffect, body, false, needs);
  }

  /** Whether it asks for leases. However its wait ends, it is then cancelled, so that no lease follows the release. */
  get isLeaseRequest(): boolean {
    return this.kind === "mgetOrLease";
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

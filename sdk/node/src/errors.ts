import type { IncomingHttpHeaders } from "node:http2";
import { unescape } from "node:querystring";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import * as pb from "./contract.js";
import { milliseconds } from "./duration.js";

/** In the order of their numbers. */
// prettier-ignore
const CODES = [
  "OK", "CANCELLED", "UNKNOWN", "INVALID_ARGUMENT", "DEADLINE_EXCEEDED", "NOT_FOUND", "ALREADY_EXISTS",
  "PERMISSION_DENIED", "RESOURCE_EXHAUSTED", "FAILED_PRECONDITION", "ABORTED", "OUT_OF_RANGE", "UNIMPLEMENTED",
  "INTERNAL", "UNAVAILABLE", "DATA_LOSS", "UNAUTHENTICATED",
] as const;

/** The codes that refuse a client, by the HTTP status with which a proxy says the same. */
const REFUSALS: Record<string, Code> = { 401: "UNAUTHENTICATED", 403: "PERMISSION_DENIED", 404: "UNIMPLEMENTED" };

/** The name of a gRPC status code. */
export type Code = (typeof CODES)[number];

type WithoutPrefix<Name> = Name extends `REASON_${infer Rest}` ? Rest : never;

/** A reason of the contract, which refines a code. */
export type Reason = Exclude<WithoutPrefix<keyof typeof pb.Reason>, "UNSPECIFIED">;

/** The failure of a call. A miss is not an error. */
export class SlotgateError extends Error {
  override readonly name = "SlotgateError";

  constructor(
    readonly code: Code,
    /** Undefined if no server could be reached, the time ran out or the call was cancelled. */
    readonly reason: Reason | undefined,
    /** The cause and, where one was involved, the node and slot. */
    readonly details: string,
    /** The error reply of a script or a command, if that is the cause. */
    readonly reply?: string,
    /** If the caller's quota refused the call: how long until it would pass. */
    readonly retryAfterMs?: number,
  ) {
    super(`${reason ?? code}: ${details}`);
  }
}

export const unavailable = (details: string) => new SlotgateError("UNAVAILABLE", undefined, details);
export const aborted = () => new SlotgateError("CANCELLED", undefined, "the call was aborted");
export const closed = () => new SlotgateError("CANCELLED", undefined, "the client is closed");
export const expired = (details: string) => new SlotgateError("DEADLINE_EXCEEDED", undefined, details);
export const internal = (details: string) => new SlotgateError("INTERNAL", undefined, details);
export const fillPending = () =>
  new SlotgateError("DEADLINE_EXCEEDED", "FILL_PENDING", "time ran out while another caller was loading a value");
export const tooOld = (call: string) =>
  new SlotgateError("UNIMPLEMENTED", undefined, `the server is too old for this ${call} call: upgrade it first`);

export function outcomeUnknown(cause: SlotgateError): SlotgateError {
  const details = `the write was sent and may or may not have taken effect: ${cause.details}`;
  return new SlotgateError("UNKNOWN", "OUTCOME_UNKNOWN", details);
}

/** Replaces UNAVAILABLE and OVERLOADED, which mean that no write took effect, once some keys have been deleted. */
export function afterDeleting(count: number, error: SlotgateError): SlotgateError {
  if (count === 0 || (error.code !== "UNAVAILABLE" && error.reason !== "OVERLOADED")) return error;
  const details = `${count} keys were deleted, and others may remain: ${error.details}`;
  return new SlotgateError("UNKNOWN", "OUTCOME_UNKNOWN", details, undefined, error.retryAfterMs);
}

/** Returns the results of a reply, which must be as many as were asked for. */
export function oneForEach<Result>(requests: unknown[], results: Result[]): Result[] {
  if (results.length === requests.length) return results;
  throw internal(`the reply has ${results.length} results instead of ${requests.length}`);
}

export function fromReply({ code, reason, message, reply, retryAfter }: pb.Error): SlotgateError {
  const name = reason > pb.Reason.REASON_UNSPECIFIED ? (pb.Reason[reason] as string | undefined) : undefined;
  const known = name?.replace("REASON_", "") as Reason | undefined;
  return new SlotgateError(
    CODES[code] ?? "UNKNOWN",
    known,
    message,
    reply || undefined,
    retryAfter && milliseconds(retryAfter),
  );
}

/** Converts the headers that end an RPC. The error has a reason only if slotgate made it. */
export function fromHeaders(headers: IncomingHttpHeaders): SlotgateError {
  const header = (name: string) => String(headers[name] ?? "");
  if (!header("grpc-status")) {
    const status = header(":status");
    return new SlotgateError(REFUSALS[status] ?? "UNAVAILABLE", undefined, `the response is HTTP ${status}, not gRPC`);
  }
  const code = CODES[Number(header("grpc-status"))] ?? "UNKNOWN";
  const reason = reasonIn(Buffer.from(header("grpc-status-details-bin"), "base64"));
  return new SlotgateError(code, reason, unescape(header("grpc-message")) || `the status is ${code}`);
}

/** Reports whether a server or a proxy has refused the client, so that trying again would not help. */
export function isRefusal({ code, reason }: SlotgateError): boolean {
  return reason === undefined ? Object.values(REFUSALS).includes(code) : code !== "UNAVAILABLE";
}

/** Reports whether a server or a shard did not answer. */
export function isOutage({ code, reason }: SlotgateError): boolean {
  return code === "UNAVAILABLE" || code === "DEADLINE_EXCEEDED" || reason === "OUTCOME_UNKNOWN";
}

/** Reports whether no server could be reached, as opposed to a shard behind one. */
export function isUnreachable(error: unknown): boolean {
  return error instanceof SlotgateError && error.code === "UNAVAILABLE" && error.reason === undefined;
}

/** Finds the reason of slotgate's ErrorInfo in an encoded google.rpc.Status. The numbers are those of their fields. */
function reasonIn(status: Buffer): Reason | undefined {
  try {
    const details = fields(status, 3).filter((any) => String(fields(any, 1)).endsWith("/google.rpc.ErrorInfo"));
    const info = details.flatMap((any) => fields(any, 2)).find((info) => String(fields(info, 2)) === "slotgate");
    return info && (String(fields(info, 1)) as Reason);
  } catch {
    return undefined; // A trailer that cannot be decoded is not slotgate's.
  }
}

function fields(message: Buffer, number: number): Buffer[] {
  const found = [];
  for (const reader = new BinaryReader(message); reader.pos < reader.len;) {
    const [field, type] = reader.tag();
    if (field === number && type === WireType.LengthDelimited) found.push(Buffer.from(reader.bytes()));
    else reader.skip(type);
  }
  return found;
}

import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { status as Status, type StatusObject } from "@grpc/grpc-js";
import * as pb from "./contract.js";

/** The name of a gRPC status code. */
export type Code = keyof typeof Status;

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
  ) {
    super(`${reason ?? code}: ${details}`);
  }
}

export const unavailable = (details: string) => new SlotgateError("UNAVAILABLE", undefined, details);
export const cancelled = (details: string) => new SlotgateError("CANCELLED", undefined, details);
export const expired = (details: string) => new SlotgateError("DEADLINE_EXCEEDED", undefined, details);
export const internal = (details: string) => new SlotgateError("INTERNAL", undefined, details);

export function outcomeUnknown(cause: SlotgateError): SlotgateError {
  const details = `the write was sent and may or may not have taken effect: ${cause.details}`;
  return new SlotgateError("UNKNOWN", "OUTCOME_UNKNOWN", details);
}

/** Replaces UNAVAILABLE, which means that no write took effect, once some keys have been deleted. */
export function afterDeleting(count: number, error: SlotgateError): SlotgateError {
  if (count === 0 || error.code !== "UNAVAILABLE") return error;
  const details = `${count} keys were deleted, and others may remain: ${error.details}`;
  return new SlotgateError("UNKNOWN", "OUTCOME_UNKNOWN", details);
}

export function fromReply({ code, reason, message }: pb.Error): SlotgateError {
  const name = reason > pb.Reason.REASON_UNSPECIFIED ? (pb.Reason[reason] as string | undefined) : undefined;
  return new SlotgateError(codeName(code), name?.replace("REASON_", "") as Reason | undefined, message);
}

/** Converts the status of an RPC. It has a reason only if slotgate made it. */
export function fromStatus({ code, details, metadata }: StatusObject): SlotgateError {
  const [trailer] = metadata.get("grpc-status-details-bin");
  return new SlotgateError(codeName(code), Buffer.isBuffer(trailer) ? reasonIn(trailer) : undefined, details);
}

/** Reports whether a server or a proxy chose this status, as opposed to a broken connection. */
export function isRefusal({ code, reason }: SlotgateError): boolean {
  return reason !== undefined || code === "UNAUTHENTICATED" || code === "PERMISSION_DENIED" || code === "UNIMPLEMENTED";
}

export function codeName(code: number): Code {
  return (Status[code] ?? "UNKNOWN") as Code;
}

/** Finds slotgate's ErrorInfo in an encoded google.rpc.Status. */
function reasonIn(status: Buffer): Reason | undefined {
  try {
    for (const detail of fields(status, 3)) {
      const [info] = fields(detail, 2);
      if (info && text(detail, 1)?.endsWith("/google.rpc.ErrorInfo") && text(info, 2) === "slotgate") {
        return text(info, 1) as Reason | undefined;
      }
    }
  } catch {
    // A trailer that cannot be decoded is not slotgate's.
  }
  return undefined;
}

function text(message: Buffer, number: number): string | undefined {
  return fields(message, number)[0]?.toString();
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

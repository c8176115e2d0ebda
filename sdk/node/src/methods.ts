/** The RPCs of the contract, and the conversion of their arguments and results. */
import type { BinaryWriter } from "@bufbuild/protobuf/wire";
import * as pb from "./contract.js";
import { fromReply, SlotgateError } from "./errors.js";
import type { TtlOptions, Value, ValueWithTtl } from "./types.js";

type Field = Exclude<keyof pb.Reply, "id" | "error">;

/** An RPC, as Multiplex carries it. */
export interface Method<Request = never, Response = unknown> {
  /** The name and the number of its field in Call and Reply. */
  field: Field;
  number: number;
  request: { encode(message: Request): BinaryWriter };
  /** The feature that a server must list before it is sent the call. */
  needs: string | undefined;
  /** Never set. It gives the response's type. */
  response?: Response;
}

function method<F extends Field, In>(field: F, number: number, request: pb.MessageFns<In>, needs?: string) {
  return { field, number, request, needs } as Method<In, NonNullable<pb.Reply[F]>>;
}

export const GET = method("get", 3, pb.GetRequest);
export const SET = method("set", 4, pb.SetRequest);
export const MGET = method("mget", 5, pb.MGetRequest);
/** An older server would ignore with_ttl. */
export const MGET_WITH_TTL = method("mget", 5, pb.MGetRequest, "all-calls");
export const EVAL = method("eval", 6, pb.EvalRequest);
export const MSET = method("mset", 7, pb.MSetRequest);
export const DELETE = method("delete", 8, pb.DeleteRequest);
export const EXPIRE = method("expire", 9, pb.ExpireRequest);
export const INCREMENT = method("increment", 10, pb.IncrementRequest);
export const EXECUTE = method("execute", 11, pb.ExecuteRequest, "execute");
export const GET_OR_LEASE = method("getOrLease", 12, pb.GetOrLeaseRequest, "all-calls");
export const RELEASE_LEASE = method("releaseLease", 13, pb.ReleaseLeaseRequest, "all-calls");
export const SCAN = method("scan", 16, pb.ScanRequest, "all-calls");
export const DELETE_PREFIX = method("deletePrefix", 17, pb.DeletePrefixRequest, "all-calls");
export const PING = method("ping", 20, pb.PingRequest);

/** Converts milliseconds to a Duration. It stays positive, since zero would mean the default. */
export function duration(ms: number): { seconds: bigint; nanos: number } {
  const positive = Math.max(ms, 0.001);
  const nanos = Math.min(Math.round((positive % 1000) * 1e6), 999_999_999);
  return { seconds: BigInt(Math.floor(positive / 1000)), nanos };
}

export function ttl({ ttlMs }: TtlOptions) {
  return ttlMs === undefined ? undefined : duration(ttlMs);
}

export function consistency(eventual: boolean | undefined): pb.Consistency {
  return eventual ? pb.Consistency.CONSISTENCY_EVENTUAL : pb.Consistency.CONSISTENCY_UNSPECIFIED;
}

export function valueOrNull({ found, value }: { found: boolean; value: Buffer }): Buffer | null {
  return found ? value : null;
}

export function fromItem(item: pb.Item): Buffer | null | SlotgateError {
  return item.error ? fromReply(item.error) : valueOrNull(item);
}

export function fromItemWithTtl({ found, value, ttl }: pb.Item): ValueWithTtl | null {
  return found ? { value, ttlMs: ttl ? Number(ttl.seconds) * 1000 + ttl.nanos / 1e6 : null } : null;
}

export function fromResult({ value, error }: pb.Result): Value {
  return error ? fromReply(error) : fromValue(value);
}

export function fromValue(value: pb.Value = {}): Value {
  const list = value.list ?? value.pairs;
  if (list) return list.values.map(fromValue);
  const { error } = value;
  if (error !== undefined) return new SlotgateError("FAILED_PRECONDITION", "SCRIPT_ERROR", error, error);
  return value.data ?? value.integer ?? value.status ?? value.number ?? value.boolean ?? null;
}

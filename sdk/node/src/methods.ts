/** The RPCs of the contract, and the conversion of their results. */
import type { Call, Method } from "./call.js";
import * as pb from "./contract.js";
import { fromReply, SlotgateError } from "./errors.js";
import type { Value } from "./types.js";

function method<Request, Response>(
  name: string,
  request: pb.MessageFns<Request>,
  response: pb.MessageFns<Response>,
  field?: Method["field"],
): Method<Request, Response> {
  return { name, request, response, field };
}

export const GET = method("Get", pb.GetRequest, pb.GetResponse, { name: "get", number: 3 });
export const SET = method("Set", pb.SetRequest, pb.SetResponse, { name: "set", number: 4 });
export const MGET = method("MGet", pb.MGetRequest, pb.MGetResponse, { name: "mget", number: 5 });
export const EVAL = method("Eval", pb.EvalRequest, pb.EvalResponse, { name: "eval", number: 6 });
export const MSET = method("MSet", pb.MSetRequest, pb.MSetResponse, { name: "mset", number: 7 });
export const DELETE = method("Delete", pb.DeleteRequest, pb.DeleteResponse, { name: "delete", number: 8 });
export const EXPIRE = method("Expire", pb.ExpireRequest, pb.ExpireResponse, { name: "expire", number: 9 });
export const INCREMENT = method("Increment", pb.IncrementRequest, pb.IncrementResponse, {
  name: "increment",
  number: 10,
});
export const EXECUTE = method("Execute", pb.ExecuteRequest, pb.ExecuteResponse, { name: "execute", number: 11 });
export const SCAN = method("Scan", pb.ScanRequest, pb.ScanResponse);
export const DELETE_PREFIX = method("DeletePrefix", pb.DeletePrefixRequest, pb.DeletePrefixResponse);
export const GET_OR_LEASE = method("GetOrLease", pb.GetOrLeaseRequest, pb.GetOrLeaseResponse);
export const RELEASE_LEASE = method("ReleaseLease", pb.ReleaseLeaseRequest, pb.ReleaseLeaseResponse);

export function consistency(eventual: boolean | undefined): pb.Consistency {
  return eventual ? pb.Consistency.CONSISTENCY_EVENTUAL : pb.Consistency.CONSISTENCY_UNSPECIFIED;
}

/** Returns the encoded request of a call that is not packed. */
export function requestOf({ method, body, eventual }: Call): Uint8Array {
  if (method !== GET && typeof body !== "string") return body;
  return GET.request.encode({ key: Buffer.from(body), consistency: consistency(eventual), withTtl: false }).finish();
}

/** Returns what a call resolves to: its response or, for a Get, just the value. */
export function resultOf(call: Call, response: unknown): unknown {
  return call.method === GET ? valueOrNull(response as pb.GetResponse) : response;
}

export function valueOrNull({ found, value }: { found: boolean; value: Buffer }): Buffer | null {
  return found ? value : null;
}

export function fromResult({ value, error }: pb.Result): Value {
  return error ? fromReply(error) : fromValue(value);
}

export function fromValue(value: pb.Value = {}): Value {
  const list = value.list ?? value.pairs;
  if (list) return list.values.map(fromValue);
  if (value.error !== undefined) return new SlotgateError("FAILED_PRECONDITION", "SCRIPT_ERROR", value.error);
  return value.data ?? value.integer ?? value.status ?? value.number ?? value.boolean ?? null;
}

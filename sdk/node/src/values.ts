/** Converts between the values of the public methods and those of the contract. */
import * as pb from "./contract.js";
import { duration, milliseconds } from "./duration.js";
import { fromReply, SlotgateError } from "./errors.js";
import type { TtlOptions, Value, ValueWithTtl } from "./types.js";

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
  return found ? { value, ttlMs: ttl ? milliseconds(ttl) : null } : null;
}

export function fromResult({ value, error }: pb.Result): Value {
  return error ? fromReply(error) : fromValue(value);
}

/** The lists that were maps in their reply, which slotgate/ioredis may have to return as objects. */
const maps = new WeakSet<Value[]>();

export const isMap = (list: Value[]) => maps.has(list);

export function fromValue(value: pb.Value = {}): Value {
  if (value.list) return value.list.values.map(fromValue);
  if (value.pairs) {
    const items = value.pairs.values.map(fromValue);
    maps.add(items);
    return items;
  }
  const { error } = value;
  if (error !== undefined) return new SlotgateError("FAILED_PRECONDITION", "SCRIPT_ERROR", error, error);
  return value.data ?? value.integer ?? value.status ?? value.number ?? value.boolean ?? null;
}

/** Converts between the values of the public methods and those of the contract. */
import * as pb from "./contract.js";
import { fromReply, SlotgateError } from "./errors.js";
import type { TtlOptions, Value, ValueWithTtl } from "./types.js";

/** Converts milliseconds to a Duration. It stays positive, since zero would mean the default. */
export function duration(ms: number): { seconds: bigint; nanos: number } {
  const positive = Math.max(ms, 0.001);
  const nanos = Math.min(Math.round((positive % 1000) * 1e6), 999_999_999);
  return { seconds: BigInt(Math.floor(positive / 1000)), nanos };
}

export function milliseconds({ seconds, nanos }: ReturnType<typeof duration>): number {
  return Number(seconds) * 1000 + nanos / 1e6;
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
  return found ? { value, ttlMs: ttl ? milliseconds(ttl) : null } : null;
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

/** Checks of arguments. Types do not reach JavaScript callers, and a misspelt option must not be dropped. */
import { isUint8Array } from "node:util/types";
import type { Data } from "./types.js";

/** 10,000 years, the limit of a protobuf Duration. */
const MAX_MS = 315_576_000_000_000;

type Check = (name: string, value: unknown) => unknown;

/** The options that a method takes, each with its check. */
export type OptionChecks<Options> = Record<keyof Options, Check>;

export function options<Options>(given: Options | undefined, checks: OptionChecks<Options>): void {
  if (given === undefined) return;
  if (!isRecord(given)) throw wrongType("options", "an object", given);
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(checks, name)) {
      throw new TypeError(`unknown option "${name}"; the options are ${Object.keys(checks).join(", ")}`);
    }
    if (value !== undefined) checks[name as keyof Options](name, value);
  }
}

export function text(name: string, value: unknown): string {
  if (typeof value !== "string") throw wrongType(name, "a string", value);
  // UTF-8 would turn every lone surrogate into U+FFFD, so that different keys became one.
  if (!value.isWellFormed()) throw new TypeError(`${name} has a lone surrogate, which UTF-8 cannot encode`);
  return value;
}

/** It copies bytes, which the caller may change while the call is queued. */
export function bytes(name: string, value: unknown): Buffer {
  if (typeof value === "string") return Buffer.from(text(name, value));
  if (isUint8Array(value)) return Buffer.from(value);
  throw wrongType(name, "a string or a Buffer", value);
}

export function word(name: string, value: unknown): Buffer {
  if (typeof value === "number" && (Number.isNaN(value) || (Number.isInteger(value) && !Number.isSafeInteger(value)))) {
    throw new RangeError(`${name} is not an exact number: ${value}; use a bigint or a string`);
  }
  if (typeof value === "number" || typeof value === "bigint") return Buffer.from(value.toString());
  if (isData(value)) return bytes(name, value);
  throw wrongType(name, "a string, a Buffer or a number", value);
}

export function list(name: string, value: unknown): unknown[] {
  if (isData(value) || !isIterable(value)) throw wrongType(name, "an array", value);
  return Array.from(value);
}

export function keys(value: unknown): Buffer[] {
  return list("keys", value).map((key) => bytes("a key", key));
}

/** Accepts an object, a Map or an array of pairs. */
export function pairs(name: string, value: unknown): unknown[][] {
  if (!isRecord(value) && !isIterable(value)) throw wrongType(name, "an object or a Map", value);
  return list(name, isIterable(value) ? value : Object.entries(value)).map((entry) => {
    const pair = list("each entry", entry);
    if (pair.length !== 2) throw new TypeError("each entry must be a key and a value");
    return pair;
  });
}

export function entries(value: unknown): { key: Buffer; value: Buffer }[] {
  return pairs("entries", value).map((pair) => ({ key: bytes("a key", pair[0]), value: bytes("a value", pair[1]) }));
}

export function callback(name: string, value: unknown): void {
  if (typeof value !== "function") throw wrongType(name, "a function", value);
}

export function flag(name: string, value: unknown): void {
  if (typeof value !== "boolean") throw wrongType(name, "true or false", value);
}

export function int64(name: string, value: unknown): bigint {
  if (typeof value !== "number" && typeof value !== "bigint") throw wrongType(name, "a number or a bigint", value);
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    throw new RangeError(`${name} must be a safe integer or a bigint, not ${value}`);
  }
  const integer = BigInt(value);
  if (BigInt.asIntN(64, integer) !== integer)
    throw new RangeError(`${name} must fit in 64 bits, and ${value} does not`);
  return integer;
}

export function milliseconds(name: string, value: unknown): number {
  if (typeof value !== "number") throw wrongType(name, "a number of milliseconds", value);
  if (!(value > 0 && value <= MAX_MS)) {
    throw new RangeError(`${name} must be positive and at most 10,000 years, not ${value}`);
  }
  return value;
}

export function count(name: string, value: unknown): void {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (!Number.isSafeInteger(value) || value < 0) {
    throw new RangeError(`${name} must be a whole number that is not negative, not ${value}`);
  }
}

export function signal(name: string, value: unknown): void {
  if (!(value instanceof AbortSignal)) throw wrongType(name, "an AbortSignal", value);
}

export function isData(value: unknown): value is Data {
  return typeof value === "string" || isUint8Array(value);
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${typeName(value)}`);
}

function typeName(value: unknown): string {
  if (value === null) return "null";
  if (Array.isArray(value)) return "an array";
  return typeof value === "object" && !isRecord(value) ? builtInClass(value) : typeof value;
}

/** Reports whether a value is an ordinary object. A Promise, Date or AbortSignal would look like an empty one. */
export function isRecord(value: unknown): value is object {
  // Comparing prototypes would refuse the objects of another realm, such as those of a Jest test.
  return builtInClass(value) === "Object" && !isIterable(value);
}

function builtInClass(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}

/**
 * A key as a string, so that a Map can find it. It is the same whether the key was given as text or as bytes.
 *
 * It is the key's text if that is UTF-8, so that a string needs no conversion. Other bytes are read as
 * Latin-1, after a lone surrogate with which no text can begin.
 */
import { isUtf8 } from "node:buffer";
import * as check from "./arguments.js";

export type KeyName = string & { readonly isKeyName: true };

const NOT_TEXT = "\udc00";

export function nameOf(key: Buffer): KeyName {
  const text = key.toString();
  return (text.includes("\ufffd") && !isUtf8(key) ? NOT_TEXT + key.toString("latin1") : text) as KeyName;
}

export function bytesOf(name: KeyName): Buffer {
  return name.startsWith(NOT_TEXT) ? Buffer.from(name.slice(1), "latin1") : Buffer.from(name);
}

/** Checks an argument that is a key, and returns its name. */
export function checkKey(argument: string, key: unknown): KeyName {
  return typeof key === "string" ? (check.text(argument, key) as KeyName) : nameOf(check.bytes(argument, key));
}

export function checkKeys(keys: unknown): KeyName[] {
  return check.list("keys", keys).map((key) => checkKey("a key", key));
}

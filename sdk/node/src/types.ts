import type { SlotgateError } from "./errors.js";

/** A key or a value. Text is encoded as UTF-8. */
export type Data = string | Uint8Array;

/** An argument of a script or a command. A number is sent in decimal. */
export type Word = Data | number | bigint;

/**
 * The result of a script or a command. An integer is a bigint, so that it loses no digit. A status is
 * a string, and a map is a list of keys and values.
 */
export type Value = Buffer | string | bigint | number | boolean | null | SlotgateError | Value[];

export interface ValueWithTtl {
  value: Buffer;
  /** The time left to live, or null if the key does not expire. */
  ttlMs: number | null;
}

export interface ClientOptions {
  /** A bearer token. Without `tls`, it is sent in the clear. */
  token?: string;
  /** The path of a file with the token. It is read again for each stream. */
  tokenFile?: string;
  /** `true` trusts Node's own list of authorities. */
  tls?: boolean | TlsOptions;
  /** The time limit of each call that gives none, retries included. The default is 3000. */
  timeoutMs?: number;
  /**
   * Keeps up to this many bytes of values in the process, where `get`, `mget` and `fetch` look first. The client
   * sees its own writes at once, and others' writes within milliseconds, or 3 s at worst. The default, 0, is off.
   */
  localCacheBytes?: number;
  /** `false` makes `fetch` write no lease, which a Redis client could not read. Each process then loads for itself. */
  leases?: boolean;
  /** Lets up to this many loaders run at once while the cache cannot be reached. The default, 0, is off. */
  failOpen?: number;
}

/** What a loader of `fetchMany` returns: an object, a Map or pairs. A key without a value is not stored. */
export type LoadedValues = Record<string, Data | null | undefined> | Iterable<readonly [Data, Data | null | undefined]>;

export interface LocalCacheStats {
  /** How many keys were found in the local cache, and how many were looked for in vain. */
  hits: number;
  misses: number;
  /** Its keys, its values and 200 bytes for each entry. */
  bytes: number;
}

/** TLS settings. `ca`, `cert` and `key` are PEM text, not paths. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's own list. */
  ca?: Data;
  /** A client certificate. */
  cert?: Data;
  /** The private key of that certificate. */
  key?: Data;
  /** The paths of a client certificate and its key. They are read again for each stream. */
  certFile?: string;
  keyFile?: string;
  /** The name to expect in the server's certificate, in place of the target's host. */
  servername?: string;
}

export interface CallOptions {
  timeoutMs?: number;
  /** Cancels the call. A call that is still queued is then never sent. */
  signal?: AbortSignal;
}

export interface ReadOptions extends CallOptions {
  /** Lets a replica or the server's near cache answer. */
  eventual?: boolean;
  /** `false` skips the local cache. Read locks, and counters that decide something, in that way. */
  local?: boolean;
}

export interface MGetOptions extends ReadOptions {
  /** Returns the error of a key in its place, instead of failing the whole call. */
  partial?: boolean;
}

export interface WriteOptions extends CallOptions {
  /** Allows sending the write again when its reply was lost. */
  idempotent?: boolean;
}

export interface TtlOptions extends CallOptions {
  /** The time to live, which must be positive. Without it, the key does not expire. */
  ttlMs?: number;
}

export interface SetOptions extends WriteOptions, TtlOptions {
  keepTtl?: boolean;
  ifAbsent?: boolean;
  ifPresent?: boolean;
  /** The value that the key must hold. */
  ifEquals?: Data;
}

export interface EvalOptions extends WriteOptions {
  /** Takes the script as the name of one in the server's script directory. */
  named?: boolean;
  /** Makes the cluster refuse the script's writes. It is then retried as a read. */
  readOnly?: boolean;
}

export interface CommandOptions extends WriteOptions, Omit<ReadOptions, "local"> {}

export interface ExecuteOptions extends CommandOptions {
  /** Runs the commands as one transaction. All their keys must share a slot. */
  atomic?: boolean;
}

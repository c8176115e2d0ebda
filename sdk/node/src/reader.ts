import { Call } from "./call.js";
import { oneForEach, type SlotgateError } from "./errors.js";
import { bytesOf, type KeyName } from "./key.js";
import { MAX_SIZE } from "./message.js";
import { now, resolveFairly } from "./runtime.js";
import type { Transport } from "./transport.js";
import type { MGetOptions, ReadOptions } from "./types.js";
import { consistency, fromItem } from "./values.js";

/** The most keys of an `mget` that are read with tracking. Each is a call of its own. */
const MAX_TRACKED_KEYS = 1024;

/** What was read for a key. It is an error only in a partial read. */
export type Item = Buffer | null | SlotgateError;

/** Reads keys from the local cache, if there is one, and otherwise from the server. */
export class Reader {
  constructor(private readonly transport: Transport) {}

  get(name: KeyName, options: ReadOptions | undefined): Promise<Buffer | null> {
    const isLocal = this.#isLocal(options);
    if (isLocal) {
      const time = now();
      const value = this.transport.kept(name, time);
      if (value) return resolveFairly(value, time);
    }
    const call = new Call("get", "read", bytesOf(name), options?.eventual);
    call.isTracked = isLocal && !call.eventual;
    return this.transport.submit(call, options);
  }

  async mget(names: KeyName[], options: MGetOptions): Promise<Item[]> {
    if (!this.#isLocal(options) || names.length === 0) return this.#mgetPlain(names.map(bytesOf), options);
    const time = now();
    const kept = names.map((name) => this.transport.kept(name, time));
    const missing = names.filter((_, index) => !kept[index]).map(bytesOf);
    if (missing.length === 0) return resolveFairly(kept as Buffer[], time);
    const mayTrack =
      !options.eventual &&
      this.transport.cache?.isTracked &&
      missing.length <= MAX_TRACKED_KEYS &&
      missing.every((key) => key.length <= MAX_SIZE / 2);
    const read = await (mayTrack ? this.#mgetTracked(missing, options) : this.#mgetPlain(missing, options));
    let next = 0;
    return kept.map((value) => value ?? read[next++] ?? null);
  }

  /** Sends one MGet, whatever the local cache holds. */
  async mgetItems(keys: Buffer[], withTtl: boolean, options: MGetOptions) {
    const { eventual, partial: allowPartial = false } = options;
    const request = { keys, consistency: consistency(eventual), allowPartial, withTtl };
    return oneForEach(keys, (await this.transport.call("mget", request, options)).items);
  }

  #isLocal(options: ReadOptions | undefined): boolean {
    const { cache, isClosed } = this.transport;
    return cache !== undefined && !isClosed && options?.local !== false && !options?.signal?.aborted;
  }

  async #mgetPlain(keys: Buffer[], options: MGetOptions): Promise<Item[]> {
    return (await this.mgetItems(keys, false, options)).map(fromItem);
  }

  /** Reads each key by a Get, since only those can be tracked. */
  #mgetTracked(keys: Buffer[], options: MGetOptions): Promise<Item[]> {
    const calls = keys.map((key) => {
      const call = new Call("get", "read", key);
      call.isTracked = true;
      call.isPartial = options.partial ?? false;
      return call;
    });
    return this.transport.submitAll(calls, options);
  }
}

import { EventEmitter } from "node:events";
import type { Client } from "../client.js";
import type { SlotgateError } from "../errors.js";
import { withinQuota } from "./quota.js";

/** How many keys of a scan are read together. */
const PAGE_SIZE = 100;

/** A type on which the interfaces of Keyv 5 and Keyv 6 disagree. Only `any` satisfies both. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type ByKeyvVersion = any;

export interface Entry {
  key: string;
  value: unknown;
  /** From Keyv 5: the time to live, in milliseconds. */
  ttl?: number;
  /** From Keyv 6: the time of expiry, in Unix milliseconds. */
  expires?: number;
}

/**
 * What the stores for Keyv 5 and 6 share. Each chooses its prefix and what a failure does.
 *
 * Keyv writes its namespace into its store, so give each Keyv a store of its own. They can share a Client.
 */
export abstract class Store extends EventEmitter {
  /** EventEmitter's methods, with the narrower type that Keyv 6 asks for. */
  declare listeners: (event: string | symbol) => ((...args: unknown[]) => void)[];
  declare rawListeners: Store["listeners"];
  namespace?: string;
  abstract readonly client: Client;
  /** The version of the Keyv that holds this store. */
  protected keyvVersion: 5 | 6 = 5;

  /** Only Keyv 6 asks for this, when it takes the store. It then passes times of expiry in place of TTLs. */
  get capabilities(): ByKeyvVersion {
    this.keyvVersion = 6;
    return { compatible: true, store: "keyvStorage", expires: true };
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    return this.attempt(undefined, async () => {
      const value = await this.inTurn([key], "read", () => this.client.get(this.prefix + key));
      return value?.toString() as Value | undefined;
    });
  }

  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    const misses = keys.map(() => undefined);
    return this.attempt(misses, async () => {
      const values = await this.inTurn(keys, "read", () => this.client.mget(keys.map((key) => this.prefix + key)));
      return values.map((value) => value?.toString() as Value | undefined);
    });
  }

  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  async hasMany(keys: string[]): Promise<boolean[]> {
    return (await this.getMany(keys)).map((value) => value !== undefined);
  }

  /** @param expiry The `ttl` of Keyv 5, or the `expires` of Keyv 6. */
  async set(key: string, value: unknown, expiry?: number): Promise<boolean> {
    return this.attempt(false, () => this.#write({ key, value, ttl: expiry, expires: expiry }));
  }

  async setMany(entries: Entry[]): Promise<ByKeyvVersion> {
    const failed = entries.map(() => false);
    return this.attempt(failed, () => Promise.all(entries.map((entry) => this.#write(entry))));
  }

  async delete(key: string): Promise<boolean> {
    return this.attempt(false, () => this.#remove(key));
  }

  /** For Keyv 6 it reports whether each key existed. Keyv 5 takes one answer for all. */
  async deleteMany(keys: string[]): Promise<ByKeyvVersion> {
    const failed = keys.map(() => false);
    const existed = await this.attempt(failed, () => Promise.all(keys.map((key) => this.#remove(key))));
    return this.keyvVersion === 6 ? existed : this.summarize(existed);
  }

  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    const { length } = this.prefix;
    for await (const keys of this.pages()) {
      const values = await Promise.all(keys.map((key) => this.peek(key)));
      for (const [index, value] of values.entries()) {
        if (value) yield [String(keys[index]).slice(length), value.toString() as Awaited<Value>];
      }
    }
  }

  /** What comes before each key of the current namespace. */
  protected abstract get prefix(): string;

  /** Runs an action. If that fails, it throws, or else reports the error and returns `fallback`. */
  protected abstract attempt<Result>(fallback: Result, action: () => Promise<Result>): Promise<Result>;

  /** Returns the result of Keyv 5's `deleteMany`. */
  protected abstract summarize(existed: boolean[]): boolean;

  /** Makes a call on keys at once. A store may first wait for earlier calls: see KeyOrder. */
  protected inTurn<Result>(_keys: string[], _kind: "read" | undefined, call: () => Promise<Result>): Promise<Result> {
    return call();
  }

  /** Yields the keys of the current namespace. */
  protected keys(): AsyncIterable<Buffer> {
    return this.client.scan(this.prefix);
  }

  protected async *pages(): AsyncGenerator<Buffer[], void> {
    let page: Buffer[] = [];
    for await (const key of this.keys()) {
      if (page.push(key) < PAGE_SIZE) continue;
      yield page;
      page = [];
    }
    if (page.length > 0) yield page;
  }

  /**
   * Reads a key of a scan, which is null if it holds no string. It skips the local cache, from which a pass
   * over all keys would remove those that are in use.
   */
  protected async peek(key: Buffer): Promise<Buffer | null> {
    try {
      return await withinQuota(() => this.client.get(key, { local: false }));
    } catch (error) {
      if ((error as SlotgateError).reason === "WRONG_TYPE") return null;
      throw error;
    }
  }

  /** Emits an error, unless nobody listens, in which case EventEmitter would throw it. */
  protected report(error: unknown): void {
    if (this.listenerCount("error") > 0) this.emit("error", error);
  }

  async #write(entry: Entry): Promise<boolean> {
    const ttlMs = this.#timeToLive(entry);
    const set = () =>
      this.client.set(this.prefix + entry.key, entry.value as string, ttlMs < Infinity ? { ttlMs } : {});
    await (ttlMs > 0 ? this.inTurn([entry.key], undefined, set) : this.#remove(entry.key));
    return true;
  }

  #timeToLive({ ttl, expires }: Entry): number {
    if (this.keyvVersion === 5) return ttl || Infinity; // In Keyv, zero means none.
    return (expires ?? Infinity) - Date.now();
  }

  async #remove(key: string): Promise<boolean> {
    return (await this.inTurn([key], undefined, () => this.client.delete(this.prefix + key))) > 0;
  }
}

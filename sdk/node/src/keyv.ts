import { EventEmitter } from "node:events";
import { Client } from "./client.js";
import type { ClientOptions } from "./types.js";

/** How many keys the iterator reads with one call. */
const PAGE_SIZE = 100;

/**
 * A store for Keyv 5. It keeps each key under "NAMESPACE::", and clears only that prefix.
 *
 * Keyv writes its namespace into its store, so give each Keyv a store of its own. They can share a Client.
 */
export class KeyvSlotgate extends EventEmitter {
  /** Keyv offers its iterator only for the dialects that it knows. */
  readonly opts = { dialect: "redis", url: "" };
  namespace?: string;
  readonly client: Client;
  readonly #ownsClient: boolean;
  /** The prefix of the namespace that was last used. */
  #escaped = { namespace: "", prefix: prefixOf("") };

  constructor(client: Client);
  constructor(target: string, options?: ClientOptions);
  constructor(target: Client | string, options?: ClientOptions) {
    super();
    this.#ownsClient = !(target instanceof Client);
    this.client = target instanceof Client ? target : new Client(target, options);
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    try {
      return (await this.client.get(this.#key(key)))?.toString() as Value | undefined;
    } catch (error) {
      // Keyv reports the failures of other methods, but would show this one as a miss.
      if (this.listenerCount("error") > 0) this.emit("error", error);
      throw error;
    }
  }

  getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return this.#read(keys, true);
  }

  /** As in Keyv, a `ttl` of zero means none. With a negative one, the value has already expired. */
  async set(key: string, value: string, ttl?: number): Promise<boolean> {
    if (ttl !== undefined && ttl < 0) await this.delete(key);
    else await this.client.set(this.#key(key), value, ttl && ttl !== Infinity ? { ttlMs: ttl } : {});
    return true;
  }

  async delete(key: string): Promise<boolean> {
    return (await this.client.delete(this.#key(key))) > 0;
  }

  async clear(): Promise<void> {
    await this.client.deletePrefix(this.#key(""));
  }

  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    const prefix = this.#key("");
    let keys: string[] = [];
    for await (const key of this.client.scan(prefix)) {
      if (keys.push(key.toString().slice(prefix.length)) < PAGE_SIZE) continue;
      yield* await this.#entries<Awaited<Value>>(keys);
      keys = [];
    }
    yield* await this.#entries<Awaited<Value>>(keys);
  }

  /** Closes the client, unless it was passed in. */
  async disconnect(): Promise<void> {
    if (this.#ownsClient) await this.client.close();
  }

  async #read<Value>(keys: string[], local: boolean): Promise<(Value | undefined)[]> {
    const prefixed = keys.map((key) => this.#key(key));
    return (await this.client.mget(prefixed, { local })).map((value) => value?.toString() as Value | undefined);
  }

  /** It skips the local cache, from which a pass over all keys would remove those that are in use. */
  async #entries<Value>(keys: string[]): Promise<[string, Value][]> {
    const values = await this.#read<Value>(keys, false);
    return keys.flatMap((key, index): [string, Value][] => (values[index] === undefined ? [] : [[key, values[index]]]));
  }

  #key(key: string): string {
    const namespace = this.namespace ?? "";
    if (namespace !== this.#escaped.namespace) this.#escaped = { namespace, prefix: prefixOf(namespace) };
    return this.#escaped.prefix + key;
  }
}

/** Escapes a namespace so that its prefix begins no other's. Otherwise clearing "app" would clear "app::x" too. */
function prefixOf(namespace: string): string {
  return `${namespace.replaceAll("%", "%25").replace(/:(?=:|$)/g, "%3A")}::`;
}

export default KeyvSlotgate;

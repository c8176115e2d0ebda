import { Client } from "./client.js";
import { Store } from "./keyv/store.js";
import type { ClientOptions } from "./types.js";

/**
 * A store for Keyv 5 and 6. It keeps each key under "NAMESPACE::", and clears only that prefix.
 * To share keys with @keyv/redis, use slotgate/keyv-redis.
 */
export class KeyvSlotgate extends Store {
  /** Keyv 5 offers its iterator only for the dialects that it knows. */
  readonly opts = { dialect: "redis", url: "" };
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

  override async get<Value>(key: string): Promise<Value | undefined> {
    try {
      return await super.get<Value>(key);
    } catch (error) {
      // Keyv 5 reports the failures of other methods, but would show this one as a miss.
      if (this.keyvVersion === 5) this.report(error);
      throw error;
    }
  }

  async clear(): Promise<void> {
    await this.client.deletePrefix(this.prefix);
  }

  /** Closes the client, unless it was passed in. */
  async disconnect(): Promise<void> {
    if (this.#ownsClient) await this.client.close();
  }

  protected get prefix(): string {
    const namespace = this.namespace ?? "";
    if (namespace !== this.#escaped.namespace) this.#escaped = { namespace, prefix: prefixOf(namespace) };
    return this.#escaped.prefix;
  }

  protected attempt<Result>(_: Result, action: () => Promise<Result>): Promise<Result> {
    return action();
  }

  protected summarize(existed: boolean[]): boolean {
    return existed.every(Boolean);
  }
}

/** Escapes a namespace so that its prefix begins no other's. Otherwise clearing "app" would clear "app::x" too. */
function prefixOf(namespace: string): string {
  return `${namespace.replaceAll("%", "%25").replace(/:(?=:|$)/g, "%3A")}::`;
}

export default KeyvSlotgate;

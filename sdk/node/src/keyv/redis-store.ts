import type { Client } from "../client.js";
import { isUnreachable, type SlotgateError } from "../errors.js";
import { KeyOrder } from "../key-order.js";
import type { ClientOptions } from "../types.js";
import { type KeyvRedisConnect, open } from "./connect.js";
import { withinQuota } from "./quota.js";
import { Store } from "./store.js";

/** The options of @keyv/redis, and those of a Client. */
export interface KeyvRedisOptions extends ClientOptions {
  namespace?: string;
  /** What follows the namespace under Keyv 5. The default is "::". */
  keyPrefixSeparator?: string;
  /** The same, under Keyv 6. */
  namespaceSeparator?: string;
  /** Without a namespace, `clear` and `iterator` cover all keys, and not only those without the separator. */
  noNamespaceAffectsAll?: boolean;
  /** Throws if no server can be reached. The default is true. */
  throwOnConnectError?: boolean;
  /** Throws every error. By default it is emitted, and the result is a miss or false. */
  throwOnErrors?: boolean;
  /** These three have no effect. */
  clearBatchSize?: number;
  useUnlink?: boolean;
  connectionTimeout?: number;
}

/** The options that become properties of the store. The others go to its Client. */
// prettier-ignore
const STORE_OPTIONS = [
  "namespace", "keyPrefixSeparator", "namespaceSeparator", "noNamespaceAffectsAll", "throwOnConnectError",
  "throwOnErrors", "clearBatchSize", "useUnlink", "connectionTimeout",
];

export enum RedisErrorMessages {
  /** Applications compare messages with this, so it is the text of @keyv/redis. The error's `cause` has the details. */
  RedisClientNotConnectedThrown = "Redis client is not connected or has failed to connect. This is thrown because throwOnConnectError is set to true.",
}

/** A store with the keys, options and errors of @keyv/redis, for Keyv 5 and 6. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars -- Applications give @keyv/redis the type of their values.
export class KeyvRedis<Value = unknown> extends Store {
  keyPrefixSeparator = "::";
  namespaceSeparator = "::";
  noNamespaceAffectsAll = false;
  throwOnConnectError = true;
  throwOnErrors = false;
  clearBatchSize = 1000;
  useUnlink = true;
  connectionTimeout: number | undefined;
  client: Client;
  readonly #open: () => Client;
  readonly #order = new KeyOrder();
  /** The actions in progress, for which `clear` and `disconnect` wait. */
  readonly #running = new Set<Promise<unknown>>();

  constructor(connect: KeyvRedisConnect, options: KeyvRedisOptions = {}) {
    super();
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    Object.assign(this, Object.fromEntries(given.filter(([name]) => STORE_OPTIONS.includes(name))));
    const clientOptions = Object.fromEntries(given.filter(([name]) => !STORE_OPTIONS.includes(name)));
    this.#open = () => open(connect, clientOptions);
    this.client = this.#open();
  }

  /** Keyv 5 offers its iterator only for the dialects that it knows. */
  get opts(): KeyvRedisOptions & { dialect: string; url: string } {
    const options = STORE_OPTIONS.map((name) => [name, this[name as keyof this]] as const);
    return { ...Object.fromEntries(options), dialect: "redis", url: "" };
  }

  getClient(): Promise<Client> {
    return Promise.resolve(this.client);
  }

  createKeyPrefix(key: string, namespace?: string): string {
    return namespace ? namespace + this.#separator + key : key;
  }

  getKeyWithoutPrefix(key: string, namespace?: string): string {
    const prefix = this.createKeyPrefix("", namespace);
    return key.startsWith(prefix) ? key.slice(prefix.length) : key;
  }

  /** Like @keyv/redis, it leaves keys that hold no string, unless it is told to clear everything. */
  async clear(): Promise<void> {
    await this.attempt(undefined, async () => {
      await Promise.allSettled(this.#running);
      for await (const keys of this.pages()) {
        const areStrings = this.#coversAll ? undefined : await Promise.all(keys.map((key) => this.#holdsString(key)));
        const strings = areStrings ? keys.filter((_, index) => areStrings[index]) : keys;
        await withinQuota(() => this.client.delete(strings));
      }
    });
  }

  /** Closes the client, unless it was passed in. As with @keyv/redis, a later call connects again. */
  async disconnect(force = false): Promise<void> {
    if (!force) await Promise.allSettled(this.#running);
    const previous = this.client;
    this.client = this.#open();
    if (this.client !== previous) await previous.close();
  }

  protected get prefix(): string {
    return this.createKeyPrefix("", this.namespace);
  }

  protected override async *keys(): AsyncGenerator<Buffer, void> {
    for await (const key of super.keys()) {
      if (this.namespace || this.#coversAll || !key.includes(this.#separator)) yield key;
    }
  }

  protected async attempt<Result>(fallback: Result, action: () => Promise<Result>): Promise<Result> {
    const running = action();
    this.#running.add(running);
    try {
      return await running;
    } catch (cause) {
      const isConnectError = this.throwOnConnectError && isUnreachable(cause);
      const isThrown = isConnectError || this.throwOnErrors;
      if (!isThrown || this.keyvVersion === 5) this.report(cause); // Keyv 6 reports what is thrown.
      if (!isThrown) return fallback;
      throw isConnectError ? new Error(RedisErrorMessages.RedisClientNotConnectedThrown, { cause }) : cause;
    } finally {
      this.#running.delete(running);
    }
  }

  protected override inTurn<Result>(keys: string[], kind: "read" | undefined, call: () => Promise<Result>) {
    return this.#order.run(keys, kind, call);
  }

  protected summarize(existed: boolean[]): boolean {
    return existed.includes(true);
  }

  get #separator(): string {
    return this.keyvVersion === 5 ? this.keyPrefixSeparator : this.namespaceSeparator;
  }

  get #coversAll(): boolean {
    return !this.namespace && this.noNamespaceAffectsAll;
  }

  /** It reads the key, because asking for its type would need the right to run commands. */
  async #holdsString(key: Buffer): Promise<boolean> {
    try {
      return (await this.peek(key)) !== null;
    } catch (error) {
      if ((error as SlotgateError).reason === "TOO_LARGE") return true;
      throw error;
    }
  }
}

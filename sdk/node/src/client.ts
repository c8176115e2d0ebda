import * as check from "./arguments.js";
import { CacheAside } from "./cache-aside.js";
import { type Duration, duration } from "./duration.js";
import { oneForEach, SlotgateError } from "./errors.js";
import { Fetch } from "./fetch.js";
import { checkKey, checkKeys } from "./key.js";
import { loaderOfMany, loaderOfOne } from "./loader.js";
import { Pages, scanPage, START } from "./pages.js";
import { Reader } from "./reader.js";
import { Timer } from "./runtime.js";
import { parseSettings } from "./settings.js";
import { Transport } from "./transport.js";
import type {
  CallOptions,
  ClientOptions,
  CommandOptions,
  Data,
  EvalOptions,
  ExecuteOptions,
  LoadedValues,
  LocalCacheStats,
  MGetOptions,
  ReadOptions,
  SetOptions,
  TtlOptions,
  Value,
  ValueWithTtl,
  Word,
  WriteOptions,
} from "./types.js";
import { consistency, fromItemWithTtl, fromResult, fromValue, ttl } from "./values.js";
import { Waits } from "./waits.js";

const CALL = { timeoutMs: check.milliseconds, signal: check.signal };
const READ = { ...CALL, eventual: check.flag, local: check.flag };
const MGET = { ...READ, partial: check.flag };
const WRITE = { ...CALL, idempotent: check.flag };
const TTL = { ...CALL, ttlMs: check.milliseconds };
const CONDITION = { ifAbsent: check.flag, ifPresent: check.flag, ifEquals: check.bytes };
const COMMAND = { ...WRITE, eventual: check.flag };
const SET = { ...WRITE, ...TTL, ...CONDITION, keepTtl: check.flag };
/** How long `close` waits for leases to be released. */
const CLOSE_TIMEOUT_MS = 1000;

/**
 * A client of slotgate. Share one: only calls through the same client are batched.
 *
 * A failed call rejects with a {@link SlotgateError}, and a wrong argument with a TypeError or a
 * RangeError. A write is sent at most once, unless it is marked `idempotent`.
 */
export class Client {
  readonly #transport: Transport;
  readonly #reader: Reader;
  readonly #waits = new Waits();
  readonly #pages: Pages;
  readonly #cacheAside: CacheAside;
  #closed: Promise<void> | undefined;

  /**
   * Makes a client. It connects with its first call, or with `waitReady`.
   *
   * @param target "HOST:PORT", several of these separated by commas, or "unix:///PATH".
   */
  constructor(target: string, options?: ClientOptions) {
    this.#transport = new Transport(parseSettings(target, options));
    this.#reader = new Reader(this.#transport);
    this.#pages = new Pages(this.#transport, this.#waits);
    this.#cacheAside = new CacheAside(this.#transport, this.#reader, this.#waits);
  }

  /** Waits until a server answers, also through an outage, so that the first call pays for no handshake. */
  async waitReady(options: CallOptions = {}): Promise<void> {
    check.options(options, CALL);
    await this.#transport.call("ping", {}, options);
  }

  /** Returns the value of a key, or null if it has none. */
  get(key: Data, options?: ReadOptions): Promise<Buffer | null> {
    // It is not an async function, which would cost the most frequent call a second promise.
    try {
      check.options(options, READ);
      return this.#reader.get(checkKey("key", key), options);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Returns the values of keys of any slots, in the same order. With `partial`, a key that fails has its error. */
  mget(keys: Iterable<Data>, options?: ReadOptions & { partial?: false }): Promise<(Buffer | null)[]>;
  mget(keys: Iterable<Data>, options: MGetOptions): Promise<(Buffer | null | SlotgateError)[]>;
  async mget(keys: Iterable<Data>, options: MGetOptions = {}): Promise<(Buffer | null | SlotgateError)[]> {
    check.options(options, MGET);
    return this.#reader.mget(checkKeys(keys), options);
  }

  /** Returns the values of keys of any slots, each with its time to live. It skips the local cache. */
  async mgetWithTtl(keys: Iterable<Data>, options: ReadOptions = {}): Promise<(ValueWithTtl | null)[]> {
    check.options(options, READ);
    return (await this.#reader.mgetItems(check.keys(keys), true, options)).map(fromItemWithTtl);
  }

  /** Writes a key, and returns false if the condition did not hold. */
  async set(key: Data, value: Data, options: SetOptions = {}): Promise<boolean> {
    check.options(options, SET);
    const { keepTtl, ifAbsent, ifPresent, ifEquals, idempotent = false } = options;
    if (keepTtl && options.ttlMs !== undefined) throw new TypeError("give either ttlMs or keepTtl, not both");
    if ([ifAbsent, ifPresent, ifEquals !== undefined].filter(Boolean).length > 1) {
      throw new TypeError("give at most one of ifAbsent, ifPresent and ifEquals");
    }
    const request = {
      key: check.bytes("key", key),
      value: check.bytes("value", value),
      ttl: ttl(options),
      // Even false would replace the other members of its oneof, so it is left out.
      ...(keepTtl && { keepTtl }),
      ...(ifAbsent && { ifAbsent }),
      ...(ifPresent && { ifPresent }),
      ...(ifEquals !== undefined && { ifEquals: check.bytes("ifEquals", ifEquals) }),
      idempotent,
    };
    return (await this.#transport.call("set", request, options)).applied;
  }

  /** Writes keys of any slots. It is not atomic. */
  async mset(
    entries: Record<string, Data> | Iterable<readonly [Data, Data]>,
    options: WriteOptions & TtlOptions = {},
  ): Promise<void> {
    check.options(options, { ...WRITE, ...TTL });
    const expiry = ttl(options);
    const checked = check.entries(entries).map(({ key, value }) => ({ key, value, ttl: expiry }));
    const request = { entries: checked, idempotent: options.idempotent ?? false, allowPartial: false };
    await this.#transport.call("mset", request, options);
  }

  /** Removes one key or several, and returns how many existed. It is not atomic. */
  async delete(keys: Data | Iterable<Data>, options: WriteOptions = {}): Promise<number> {
    check.options(options, WRITE);
    const checked = check.keys(check.isData(keys) ? [keys] : keys);
    const request = { keys: checked, idempotent: options.idempotent ?? false, allowPartial: false };
    return (await this.#transport.call("delete", request, options)).deleted;
  }

  /** Sets the time to live of a key, and returns whether the key exists. */
  async expire(key: Data, ttlMs: number, options: WriteOptions = {}): Promise<boolean> {
    return this.#expire(key, { ttl: duration(check.milliseconds("ttlMs", ttlMs)) }, options);
  }

  /** Removes the time to live of a key, and returns whether the key exists. */
  async persist(key: Data, options: WriteOptions = {}): Promise<boolean> {
    return this.#expire(key, { persist: true }, options);
  }

  /** Adds to a counter and returns its new value. A counter that this call creates gets `ttlMs`. */
  async increment(key: Data, delta: number | bigint = 1, options: TtlOptions = {}): Promise<bigint> {
    check.options(options, TTL);
    const request = { key: check.bytes("key", key), delta: check.int64("delta", delta), ttl: ttl(options) };
    return (await this.#transport.call("increment", { ...request, ifPresent: false }, options)).value;
  }

  /** Runs a Lua script on keys of one slot. */
  async eval(
    script: string,
    keys: Iterable<Data> = [],
    args: Iterable<Word> = [],
    options: EvalOptions = {},
  ): Promise<Value> {
    check.options(options, { ...WRITE, named: check.flag, readOnly: check.flag });
    check.text("script", script);
    const { named, readOnly = false, idempotent = false } = options;
    const request = {
      script: named ? "" : script,
      name: named ? script : "",
      keys: check.keys(keys),
      args: check.list("args", args).map((arg) => check.word("an argument", arg)),
      readOnly,
      idempotent,
    };
    return fromValue((await this.#transport.call("eval", request, options)).result);
  }

  /** Runs Redis commands, and returns for each its reply or its SlotgateError. */
  async execute(commands: Iterable<Iterable<Word>>, options: ExecuteOptions = {}): Promise<Value[]> {
    check.options(options, { ...COMMAND, atomic: check.flag });
    const { atomic = false, idempotent = false, eventual } = options;
    const checked = check.list("commands", commands).map((command) => {
      return { words: check.list("each command", command).map((word) => check.word("a word", word)) };
    });
    const request = { commands: checked, atomic, idempotent, consistency: consistency(eventual) };
    const { results } = await this.#transport.call("execute", request, options);
    return oneForEach(checked, results).map(fromResult);
  }

  /** Runs one Redis command, as in `command("HGET", key, field)`, and rejects with its error. Options may follow. */
  async command(...args: Word[] | [...words: Word[], options: CommandOptions]): Promise<Exclude<Value, SlotgateError>> {
    const options = check.isRecord(args.at(-1)) ? (args.pop() as CommandOptions) : {};
    check.options(options, COMMAND);
    const [reply = null] = await this.execute([args as Word[]], options);
    if (reply instanceof SlotgateError) throw reply;
    return reply;
  }

  /** Yields the keys with a prefix, each at least once. The timeout applies to each page. */
  async *scan(prefix: Data = "", options: CallOptions = {}): AsyncGenerator<Buffer, void> {
    check.options(options, CALL);
    const checked = check.bytes("prefix", prefix);
    let cursor = START;
    do {
      const page = await this.#pages.scan(checked, cursor, options);
      yield* page.keys;
      cursor = page.cursor;
    } while (cursor.length > 0);
  }

  /** @internal */
  [scanPage](prefix: Buffer, cursor: Buffer): Promise<{ keys: Buffer[]; cursor: Buffer }> {
    return this.#pages.scan(prefix, cursor, {});
  }

  /** Removes the keys with a prefix, and returns how many. The timeout applies to each page. */
  async deletePrefix(prefix: Data, options: CallOptions = {}): Promise<number> {
    check.options(options, CALL);
    return this.#pages.deleteAll(check.bytes("prefix", prefix), options);
  }

  /** Is `fetchMany` for one key, whose loader must return a value. */
  async fetch(key: Data, load: () => Data | Promise<Data>, options: TtlOptions = {}): Promise<Buffer> {
    check.options(options, TTL);
    const name = checkKey("key", key);
    const values = await new Fetch(this.#cacheAside, loaderOfOne(name, load), options).run([name]);
    return values[0] as Buffer;
  }

  /**
   * Returns the values of keys, in the same order. One caller in the whole fleet loads and stores each missing key.
   *
   * The others wait for that value, for 30 s or an explicit timeout. If `load` fails, one of them takes over.
   * If a key is written or deleted during `load`, its value is returned but not stored.
   *
   * @param load It gets the missing keys. A key that it leaves out is null in the result, and is not stored.
   */
  async fetchMany<Key extends Data>(
    keys: Iterable<Key>,
    load: (missing: Key[]) => LoadedValues | Promise<LoadedValues>,
    options: TtlOptions = {},
  ): Promise<(Buffer | null)[]> {
    check.options(options, TTL);
    const spelled = check.list("keys", keys) as Key[];
    const names = checkKeys(spelled);
    return new Fetch(this.#cacheAside, loaderOfMany(spelled, names, load), options).run(names);
  }

  /** Returns how often a loader has run because of an outage. */
  failOpenLoads(): number {
    return this.#cacheAside.failOpen?.loads ?? 0;
  }

  /** Returns the figures of the local cache, which are zero without one. */
  localCacheStats(): LocalCacheStats {
    return { hits: 0, misses: 0, bytes: 0, ...this.#transport.cache?.stats };
  }

  /**
   * Fails the calls in progress at once, and closes the connections. A process can exit without this.
   *
   * If loaders are running, their leases are released first. The promise waits for that, for at most 1 s.
   */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#transport.beginClosing();
    this.#waits.close();
    const releases = this.#cacheAside.close();
    if (releases.length > 0) {
      const limit = new Timer(() => this.#transport.close());
      limit.set(CLOSE_TIMEOUT_MS);
      await Promise.all(releases);
      limit.clear();
    }
    this.#transport.close();
  }

  async #expire(key: Data, expiry: { ttl: Duration } | { persist: true }, options: WriteOptions) {
    check.options(options, WRITE);
    const request = { key: check.bytes("key", key), ...expiry, idempotent: options.idempotent ?? false };
    return (await this.#transport.call("expire", request, options)).found;
  }
}

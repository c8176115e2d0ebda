import * as check from "./arguments.js";
import { Call, duration, type Effect, type Method } from "./call.js";
import { Dispatcher } from "./dispatcher.js";
import { afterDeleting, internal, type SlotgateError } from "./errors.js";
import * as methods from "./methods.js";
import { parseSettings } from "./settings.js";
import type {
  CallOptions,
  ClientOptions,
  Data,
  EvalOptions,
  ExecuteOptions,
  ReadOptions,
  SetOptions,
  TtlOptions,
  Value,
  Word,
  WriteOptions,
} from "./types.js";

const CALL = { timeoutMs: check.milliseconds, signal: check.signal };
const READ = { ...CALL, eventual: check.flag };
const WRITE = { ...CALL, idempotent: check.flag };
const TTL = { ...CALL, ttlMs: check.milliseconds };
const SET = {
  ...WRITE,
  ...TTL,
  keepTtl: check.flag,
  ifAbsent: check.flag,
  ifPresent: check.flag,
  ifEquals: check.data,
};

const MIN_LEASE_MS = 10_000;
const MAX_LEASE_MS = 60_000;
/** Filling or releasing a lease has a timeout of its own, since other callers wait for it. */
const LEASE_END = { timeoutMs: 3000 };

/**
 * A client of slotgate. Share one: only calls through the same client are batched.
 *
 * A failed call rejects with a {@link SlotgateError}, and a wrong argument with a TypeError or a
 * RangeError. A write is sent at most once, unless it is marked `idempotent`.
 */
export class Client {
  readonly #dispatcher: Dispatcher;
  readonly #timeoutMs: number;

  /**
   * Makes a client. It connects with its first call.
   *
   * @param target "HOST:PORT", several of these separated by commas, or "unix:///PATH".
   */
  constructor(target: string, options?: ClientOptions) {
    const settings = parseSettings(target, options);
    this.#dispatcher = new Dispatcher(settings);
    this.#timeoutMs = settings.timeoutMs;
  }

  /** Returns the value of a key, or null if it has none. */
  get(key: Data, options?: ReadOptions): Promise<Buffer | null> {
    // It is not an async function, which would cost the most frequent call a second promise.
    try {
      check.options(options, READ);
      return this.#dispatcher.submit(new Call(methods.GET, "read", check.data("key", key), options?.eventual), options);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Returns the values of keys of any slots, in the same order. */
  async mget(keys: Iterable<Data>, options: ReadOptions = {}): Promise<(Buffer | null)[]> {
    check.options(options, READ);
    const request = {
      keys: check.keys(keys),
      consistency: methods.consistency(options.eventual),
      allowPartial: false,
      withTtl: false,
    };
    const { items } = await this.#call(methods.MGET, "read", request, options);
    return oneForEach(request.keys, items).map(methods.valueOrNull);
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
    return (await this.#write(methods.SET, request, options)).applied;
  }

  /** Writes keys of any slots. It is not atomic. */
  async mset(
    entries: Record<string, Data> | Iterable<readonly [Data, Data]>,
    options: WriteOptions & TtlOptions = {},
  ): Promise<void> {
    check.options(options, { ...WRITE, ...TTL });
    const expiry = ttl(options);
    const checked = check.entries(entries).map(([key, value]) => {
      return { key: check.bytes("a key", key), value: check.bytes("a value", value), ttl: expiry };
    });
    const request = { entries: checked, idempotent: options.idempotent ?? false, allowPartial: false };
    await this.#write(methods.MSET, request, options);
  }

  /** Removes one key or several, and returns how many existed. It is not atomic. */
  async delete(keys: Data | Iterable<Data>, options: WriteOptions = {}): Promise<number> {
    check.options(options, WRITE);
    const checked = check.keys(check.isData(keys) ? [keys] : keys);
    const request = { keys: checked, idempotent: options.idempotent ?? false, allowPartial: false };
    return (await this.#write(methods.DELETE, request, options)).deleted;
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
    return (await this.#call(methods.INCREMENT, "write", request, options)).value;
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
    const { result } = await this.#call(methods.EVAL, readOnly ? "read" : writeEffect(request), request, options);
    return methods.fromValue(result);
  }

  /** Runs Redis commands, and returns for each its reply or its SlotgateError. */
  async execute(commands: Iterable<Iterable<Word>>, options: ExecuteOptions = {}): Promise<Value[]> {
    check.options(options, { ...WRITE, ...READ, atomic: check.flag });
    const { atomic = false, idempotent = false, eventual } = options;
    const checked = check.list("commands", commands).map((command) => {
      return { words: check.list("each command", command).map((word) => check.word("a word", word)) };
    });
    const request = { commands: checked, atomic, idempotent, consistency: methods.consistency(eventual) };
    // It counts as a write, since only the server knows which commands write.
    const { results } = await this.#write(methods.EXECUTE, request, options);
    return oneForEach(checked, results).map(methods.fromResult);
  }

  /** Yields the keys with a prefix, each at least once. The timeout applies to each page. */
  async *scan(prefix: Data = "", options: CallOptions = {}): AsyncGenerator<Buffer, void> {
    check.options(options, CALL);
    const request = { prefix: check.bytes("prefix", prefix), cursor: Buffer.alloc(0) as Buffer, limit: 0 };
    do {
      const page = await this.#call(methods.SCAN, "read", request, options);
      yield* page.keys;
      request.cursor = page.cursor;
    } while (request.cursor.length > 0);
  }

  /** Removes the keys with a prefix, and returns how many. The timeout applies to each page. */
  async deletePrefix(prefix: Data, options: CallOptions = {}): Promise<number> {
    check.options(options, CALL);
    const request = { prefix: check.bytes("prefix", prefix), cursor: Buffer.alloc(0) as Buffer };
    let total = 0;
    do {
      const page = await this.#call(methods.DELETE_PREFIX, "idempotent write", request, options).catch(
        (error: unknown) => Promise.reject(afterDeleting(total, error as SlotgateError)),
      );
      total += Number(page.deleted);
      request.cursor = page.cursor;
    } while (request.cursor.length > 0);
    return total;
  }

  /**
   * Returns the value of a key. On a miss, one caller in the whole fleet runs `load` and stores its result.
   *
   * The others wait for that value until their timeout. If `load` fails, one of them takes over.
   * If the key is written or deleted during `load`, its result is returned but not stored.
   */
  async fetch(key: Data, load: () => Data | Promise<Data>, options: TtlOptions = {}): Promise<Buffer> {
    check.options(options, TTL);
    if (typeof load !== "function") throw check.wrongType("load", "a function", load);
    const { signal, timeoutMs = this.#timeoutMs } = options;
    const [name, start] = [check.bytes("key", key), performance.now()];
    const hit = await this.get(name, { signal, timeoutMs });
    if (hit) return hit;

    const request = { key: name, leaseTtl: duration(Math.min(Math.max(timeoutMs, MIN_LEASE_MS), MAX_LEASE_MS)) };
    const left = { signal, timeoutMs: start + timeoutMs - performance.now() };
    // It counts as a read: a lease whose reply was lost only expires.
    const { found, value: stored, lease } = await this.#call(methods.GET_OR_LEASE, "read", request, left);
    if (found) return stored;
    try {
      const value = check.bytes("the result of load", await load());
      // It is idempotent, because the first send to arrive ends the lease.
      await this.#write(
        methods.SET,
        { key: name, value, ttl: ttl(options), ifLease: lease, idempotent: true },
        LEASE_END,
      );
      return value;
    } catch (error) {
      // If the release fails too, the lease expires.
      await this.#call(methods.RELEASE_LEASE, "idempotent write", { key: name, lease }, LEASE_END).catch(
        () => undefined,
      );
      throw error;
    }
  }

  /** Fails the calls in progress, and closes the connections. A process can exit without this. */
  close(): void {
    this.#dispatcher.close();
  }

  async #expire(key: Data, expiry: { ttl: ReturnType<typeof duration> } | { persist: true }, options: WriteOptions) {
    check.options(options, WRITE);
    const request = { key: check.bytes("key", key), ...expiry, idempotent: options.idempotent ?? false };
    return (await this.#write(methods.EXPIRE, request, options)).found;
  }

  #write<Request extends { idempotent: boolean }, Response>(
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions,
  ) {
    return this.#call(method, writeEffect(request), request, options);
  }

  #call<Request, Response>(
    method: Method<Request, Response>,
    effect: Effect,
    request: NoInfer<Request>,
    options: CallOptions,
  ) {
    return this.#dispatcher.submit<Response>(
      new Call(method, effect, method.request.encode(request).finish()),
      options,
    );
  }
}

function writeEffect({ idempotent }: { idempotent: boolean }): Effect {
  return idempotent ? "idempotent write" : "write";
}

function ttl({ ttlMs }: TtlOptions) {
  return ttlMs === undefined ? undefined : duration(ttlMs);
}

function oneForEach<Result>(requests: unknown[], results: Result[]): Result[] {
  if (results.length === requests.length) return results;
  throw internal(`the reply has ${results.length} results instead of ${requests.length}`);
}

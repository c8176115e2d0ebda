import type { CacheAside } from "./cache-aside.js";
import { LeaseState } from "./contract.js";
import { aborted, closed, expired, fillPending, fromReply, isOutage, SlotgateError } from "./errors.js";
import type { FailOpen } from "./fail-open.js";
import { bytesOf, type KeyName } from "./key.js";
import { type Lease, UPDATE } from "./lease.js";
import type { Loader } from "./loader.js";
import { isInsideLoader, runAsLoader } from "./nesting.js";
import type { Item } from "./reader.js";
import { now } from "./runtime.js";
import { DEFAULT_TIMEOUT_MS } from "./settings.js";
import type { SharedLoad } from "./shared-loads.js";
import type { CallOptions, TtlOptions } from "./types.js";
import { ttl } from "./values.js";

/** How long a fetch without an explicit timeout waits for other callers' loads. */
const DEFAULT_WAIT_MS = 30_000;
/** The time before a deadline in which the server answers that keys are still pending. */
const LAST_WAIT_MS = 60;
/** How often a follower looks for its keys in the cache. Their leader may be waiting for other keys. */
const REREAD_INTERVAL_MS = 250;
/** Through how many failed loads of one key a caller waits. */
const MAX_FAILED_LOADS = 2;
/** To how many requests for leases a fetch may lose the reply. */
const MAX_LOST_REQUESTS = 3;

/** A key whose value was missing. */
interface Key {
  readonly name: KeyName;
  /** Its result, once it has one. It is null if the loader left the key out. */
  value: Buffer | null | undefined;
  /** Why it cannot be reached, if the client fails open. */
  outage: SlotgateError | undefined;
  failedLoads: number;
  /** The shared load, while this fetch leads it. */
  led?: SharedLoad;
}

interface Follower {
  readonly key: Key;
  readonly load: SharedLoad;
  /** Whether it came after the loader had returned. It may then have seen a write that replaced the value. */
  readonly isLate: boolean;
}

/** One call of `fetchMany`, through all its rounds. */
export class Fetch {
  /** The timeout that the user gave, to the call or to the client. */
  readonly #timeoutMs: number | undefined;
  #waitUntil: number;
  /** Whether it runs inside a loader, and so must not wait for another. */
  #isNested = false;
  /** Whether it has waited for another caller's load. */
  #hasWaited = false;
  #lostRequests = 0;

  constructor(
    private readonly client: CacheAside,
    private readonly loader: Loader,
    private readonly options: TtlOptions,
  ) {
    this.#timeoutMs = options.timeoutMs ?? client.transport.settings.explicitTimeoutMs;
    this.#waitUntil = now() + (this.#timeoutMs ?? DEFAULT_WAIT_MS);
  }

  async run(names: KeyName[]): Promise<(Buffer | null)[]> {
    const items = await this.#read(names, this.#timeoutMs);
    if (items.every((item) => Buffer.isBuffer(item))) return items;
    const keys = new Map<KeyName, Key>();
    names.forEach((name, index) => {
      const item = items[index];
      if (!Buffer.isBuffer(item)) keys.set(name, { name, value: undefined, outage: item ?? undefined, failedLoads: 0 });
    });
    await this.#complete([...keys.values()]);
    return names.map((name, index) => {
      const item = items[index];
      if (Buffer.isBuffer(item)) return item;
      const value = keys.get(name)?.value;
      return value ? Buffer.from(value) : null; // Other callers, and other places of this result, may have it too.
    });
  }

  get #timeLeft(): number {
    return this.#waitUntil - now();
  }

  /** Limits a request. A client that fails open leaves half of its time for the rest. */
  #limit(timeoutMs: number): CallOptions {
    const { signal } = this.options;
    return { signal, timeoutMs: this.client.failOpen ? Math.min(timeoutMs / 2, DEFAULT_TIMEOUT_MS) : timeoutMs };
  }

  #survives(error: SlotgateError): boolean {
    return this.client.failOpen !== undefined && isOutage(error);
  }

  /** Returns an item for each key. Only an outage that the client survives is returned as an error. */
  async #read(names: KeyName[], timeoutMs: number | undefined): Promise<Item[]> {
    const { reader, failOpen } = this.client;
    const options = timeoutMs === undefined ? { signal: this.options.signal } : this.#limit(timeoutMs);
    if (!failOpen) {
      // Most calls are hits, and a Get can be packed.
      return names.length === 1 ? [await reader.get(names[0] as KeyName, options)] : await reader.mget(names, options);
    }
    const items = await reader
      .mget(names, { ...options, partial: true })
      .catch((error: unknown) => names.map(() => error as SlotgateError));
    for (const item of items) if (item instanceof SlotgateError && !isOutage(item)) throw item;
    return items;
  }

  /** Gives each key a result. It leads before it follows, so that two fetches never wait for each other. */
  async #complete(missing: Key[]): Promise<void> {
    this.#isNested = isInsideLoader();
    while (missing.length > 0) {
      const followers = this.#join(missing);
      await this.#lead(missing.filter((key) => key.led));
      await this.#follow(followers);
      await this.#readAgain(missing.filter(lacksResult));
      missing = missing.filter(lacksResult);
    }
  }

  async #readAgain(keys: Key[]): Promise<void> {
    if (keys.length === 0) return;
    if (this.#timeLeft <= 0) throw this.#timeIsUp();
    const items = await this.#read(namesOf(keys), this.#timeoutMs === undefined ? undefined : this.#timeLeft);
    keys.forEach((key, index) => {
      const item = items[index];
      key.value = Buffer.isBuffer(item) ? item : undefined;
      key.outage = item instanceof SlotgateError ? item : undefined;
    });
  }

  #timeIsUp(): SlotgateError {
    return this.#hasWaited ? fillPending() : expired("no reply came before the deadline");
  }

  /** Begins the loads that no other caller of the client has begun, and returns the others. */
  #join(keys: Key[]): Follower[] {
    const { loads } = this.client.transport;
    const followers = [];
    for (const key of keys) {
      const load = loads.find(key.name);
      if (load) followers.push({ key, load, isLate: load.isLoaded });
      else key.led = loads.begin(key.name);
    }
    return followers;
  }

  async #follow(followers: Follower[]): Promise<void> {
    if (this.#isNested) return this.#load(followers.map(({ key }) => key));
    for (const { key, load, isLate } of followers) {
      this.#hasWaited = true;
      while (lacksResult(key) && !load.isEnded && !(await this.#wait(load.ended, REREAD_INTERVAL_MS))) {
        if (this.#timeLeft <= 0) throw fillPending();
        await this.#takeCached(followers.map((follower) => follower.key).filter(lacksResult));
      }
      if (!lacksResult(key)) continue;
      if (load.failure && ++key.failedLoads >= MAX_FAILED_LOADS) throw load.failure.error;
      if (!isLate && (load.value || this.loader.mayOmit)) key.value = load.value;
    }
  }

  /** Reads the keys. It ignores errors, and gives up soon, since their leaders may yet succeed. */
  async #takeCached(keys: Key[]): Promise<void> {
    const timeoutMs = Math.min(REREAD_INTERVAL_MS, Math.max(this.#timeLeft, 1));
    const options = { signal: this.options.signal, timeoutMs };
    const items = await this.client.reader.mget(namesOf(keys), options).catch((): Item[] => []);
    keys.forEach((key, index) => {
      const item = items[index];
      if (Buffer.isBuffer(item)) key.value = item;
    });
  }

  #wait(event: Promise<void>, atMostMs = Infinity): Promise<boolean> {
    return this.client.waits.until(event, Math.min(this.#waitUntil, now() + atMostMs), this.options.signal);
  }

  /** Gets the keys from the cache or the loader. A key that has no result afterwards is read again. */
  async #lead(keys: Key[]): Promise<void> {
    const { transport, failOpen } = this.client;
    try {
      let pending = keys.filter((key) => !key.outage);
      if (!transport.settings.leases) await this.#loadWithoutLeases(pending.splice(0));
      while (pending.length > 0) {
        pending = await this.client.withLease(this.#timeoutMs, (lease) => this.#leadWith(lease, pending));
        this.#hasWaited ||= pending.length > 0;
        if (pending.length > 0 && this.#timeLeft < LAST_WAIT_MS) throw fillPending();
      }
      const unreachable = keys.filter((key) => key.outage);
      if (failOpen) await this.#loadThroughOutage(failOpen, unreachable);
    } finally {
      this.#stopLeading(keys);
    }
  }

  #stopLeading(keys: Key[]): void {
    for (const key of keys) {
      if (key.led) this.client.transport.loads.end(key.led);
      key.led = undefined;
    }
  }

  /** Asks for the keys' leases, loads those that it may, and returns those that are still pending. */
  async #leadWith(lease: Lease, keys: Key[]): Promise<Key[]> {
    let items;
    try {
      items = await lease.request(namesOf(keys), this.#isNested, this.#limit(this.#timeLeft));
    } catch (thrown) {
      const error = thrown as SlotgateError;
      if (error.code === "UNIMPLEMENTED") {
        this.client.warnOfOldServer();
        await this.#loadWithoutLeases(keys);
      } else {
        this.#goOnAfter(new Map(keys.map((key) => [key, error])));
      }
      return [];
    }

    const [leased, unleased, pending]: [Key[], Key[], Key[]] = [[], [], []];
    const failures = new Map<Key, SlotgateError>();
    items.forEach(({ state, value, error }, index) => {
      const key = keys[index] as Key;
      if (error) failures.set(key, fromReply(error));
      else if (state === LeaseState.LEASE_STATE_FOUND) key.value = value;
      else if (state === LeaseState.LEASE_STATE_LEASED) leased.push(key);
      else if (state === LeaseState.LEASE_STATE_ABANDONED || this.#isNested) unleased.push(key);
      else pending.push(key);
    });
    this.#stopLeading(keys.filter((key) => key.value));
    if (failures.size > 0) this.#goOnAfter(failures);

    const loaded = [...leased, ...unleased];
    await this.#load(loaded);
    shareUnlessWritten(unleased);
    const { intact, errors } = await lease.store(leased, ttl(this.options));
    // If a lease was not intact, a write has come between.
    for (const { name, led, value } of leased) if (led && intact.has(name)) led.value = value;
    this.#stopLeading(loaded);
    for (const error of errors) this.#storeFailed(error);
    return pending;
  }

  /** Throws unless the fetch can go on after those failures of a request. Their keys are unreachable or read again. */
  #goOnAfter(failures: Map<Key, SlotgateError>): void {
    if (this.options.signal?.aborted) throw aborted();
    if (this.client.transport.isClosed) throw closed();
    const mayLoseAnother = this.#lostRequests < MAX_LOST_REQUESTS - 1;
    let isLost = false;
    for (const [key, error] of failures) {
      const isLate = isOutage(error) && this.#timeLeft < LAST_WAIT_MS;
      if (isLate && this.#hasWaited) throw fillPending();
      else if (this.#survives(error)) key.outage = error;
      else if (error.reason !== "OUTCOME_UNKNOWN") throw error;
      else if (isLate) throw this.#timeIsUp();
      else if (mayLoseAnother) isLost = true;
      else throw error;
    }
    if (isLost) this.#lostRequests++;
  }

  /** Stores each value unless its key has one by then. */
  async #loadWithoutLeases(keys: Key[]): Promise<void> {
    await this.#load(keys);
    // It is idempotent, because the first send to arrive makes the condition false.
    const request = { ttl: ttl(this.options), ifAbsent: true, idempotent: true };
    const outcomes = await Promise.allSettled(
      keys.flatMap(({ name, value }) => {
        return value ? [this.client.transport.call("set", { key: bytesOf(name), value, ...request }, UPDATE)] : [];
      }),
    );
    shareUnlessWritten(keys);
    for (const outcome of outcomes) {
      if (outcome.status === "rejected") this.#storeFailed(outcome.reason as SlotgateError);
    }
  }

  /** Throws, unless the values may be returned unstored. A limit on writes must not fail reads. */
  #storeFailed(error: SlotgateError): void {
    if (!error.retryAfterMs && !this.#survives(error)) throw error;
  }

  /** Loads keys that cannot be reached, when it is their turn. */
  async #loadThroughOutage(failOpen: FailOpen, keys: Key[]): Promise<void> {
    const cause = keys[0]?.outage;
    if (!cause) return;
    const turn = this.#isNested ? undefined : failOpen.requestTurn();
    try {
      if (turn && !(await this.#wait(turn.begun))) throw cause;
      failOpen.countLoad(cause);
      await this.#load(keys);
      shareUnlessWritten(keys);
    } finally {
      turn?.end();
    }
  }

  /** Calls the loader, and gives the keys their results. Its time does not count as waiting. */
  async #load(keys: Key[]): Promise<void> {
    if (keys.length === 0) return;
    const began = now();
    try {
      const values = await runAsLoader(() => this.loader.load(namesOf(keys)));
      for (const key of keys) key.value = values.get(key.name) ?? null;
    } catch (error) {
      // If this caller was cancelled, its followers' own loads may well succeed.
      for (const { led } of keys) if (led && !this.options.signal?.aborted) led.failure = { error };
      throw error;
    } finally {
      for (const { led } of keys) if (led) led.isLoaded = true;
      this.#waitUntil += now() - began;
    }
  }
}

const namesOf = (keys: Key[]) => keys.map((key) => key.name);
const lacksResult = (key: Key) => key.value === undefined;

/** Offers values that were loaded without a lease to their followers. */
function shareUnlessWritten(keys: Key[]): void {
  for (const { led, value } of keys) if (led && !led.isWritten) led.value = value;
}

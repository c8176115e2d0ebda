import { randomBytes } from "node:crypto";
import * as pb from "./contract.js";
import { duration } from "./duration.js";
import { fromReply, internal, isOutage, oneForEach, type SlotgateError } from "./errors.js";
import { bytesOf, type KeyName, nameOf } from "./key.js";
import { now, Timer } from "./runtime.js";
import type { Transport } from "./transport.js";
import type { CallOptions } from "./types.js";

/** For how long a lease is renewed, so that a loader that hangs is replaced. */
export const MAX_RENEWAL_MS = 300_000;
/** Storing and releasing have a timeout of their own and no signal, since other callers wait for them. */
export const UPDATE = { timeoutMs: 3000 };
/** A lease lasts as long as an explicit timeout, within these bounds. */
const MIN_LEASE_MS = 10_000;
const MAX_LEASE_MS = 60_000;
/** The most that one update of several keys carries, well within what servers accept. */
const MAX_UPDATE_SIZE = 1 << 20;

/** A key and its loaded value. Without a value, its lease is released. */
export interface Loaded {
  readonly name: KeyName;
  readonly value: Buffer | null | undefined;
}

/** One token, and the keys that may hold it. It renews them until it ends, and then releases those that are left. */
export class Lease {
  readonly #token = randomBytes(16);
  readonly #ttlMs: number;
  readonly #held = new Set<KeyName>();
  #requested: Promise<unknown> | undefined;
  #renewal: Timer | undefined;
  #released: Promise<void> | undefined;
  #inOutage = false;

  constructor(
    private readonly transport: Transport,
    timeoutMs = 0,
  ) {
    this.#ttlMs = Math.min(Math.max(timeoutMs, MIN_LEASE_MS), MAX_LEASE_MS);
  }

  /** Whether one of its calls found a server or a shard down, so that its release may be slow. */
  get inOutage(): boolean {
    return this.#inOutage;
  }

  /** Asks for the keys, once. A second copy of the token could bring back a lease that a write has voided. */
  request(names: KeyName[], noWait: boolean, options: CallOptions): Promise<pb.LeaseItem[]> {
    return (this.#requested = this.#request(names, noWait, options));
  }

  /** Fills or releases keys. Returns those that still held the lease, and an error for each part that failed. */
  async store(keys: Loaded[], ttl: pb.Entry["ttl"]): Promise<{ intact: Set<KeyName>; errors: SlotgateError[] }> {
    const intact = new Set<KeyName>();
    const errors = [];
    for (const part of inParts(keys)) {
      const fill = part.flatMap(({ name, value }) => (value ? [{ key: bytesOf(name), value, ttl }] : []));
      const release = part.flatMap(({ name, value }) => (value ? [] : [bytesOf(name)]));
      const error = await this.#finish(fill, release, intact);
      if (error) errors.push(error);
      if (!error || isOutage(error)) continue; // In an outage, the caller should not wait for the release.
      const failed = part.filter(({ name }) => this.#held.has(name)).map(({ name }) => bytesOf(name));
      await this.#finish([], failed, intact);
    }
    return { intact, errors };
  }

  /** Releases the keys that are left. It does not fail: a lease that cannot be released expires. */
  end(): Promise<void> {
    return (this.#released ??= this.#release());
  }

  async #request(names: KeyName[], noWait: boolean, options: CallOptions): Promise<pb.LeaseItem[]> {
    const request = { keys: names.map(bytesOf), lease: this.#token, leaseTtl: duration(this.#ttlMs), noWait };
    try {
      const items = oneForEach(names, (await this.transport.call("mgetOrLease", request, options)).items);
      items.forEach(({ state, error }, index) => {
        const isUnknown = error?.reason === pb.Reason.REASON_OUTCOME_UNKNOWN;
        if (state === pb.LeaseState.LEASE_STATE_LEASED || isUnknown) this.#held.add(names[index] as KeyName);
        if (error) this.#inOutage ||= isOutage(fromReply(error));
      });
      if (this.#held.size > 0) this.#startRenewing();
      return items;
    } catch (thrown) {
      const error = thrown as SlotgateError;
      if (error.reason === "OUTCOME_UNKNOWN" || error.code === "INTERNAL")
        for (const name of names) this.#held.add(name);
      this.#inOutage = isOutage(error);
      throw error;
    }
  }

  #startRenewing(): void {
    const until = now() + MAX_RENEWAL_MS;
    this.#renewal = new Timer(() => {
      if (this.#released || this.#held.size === 0 || now() > until) return;
      this.#renewal?.set(this.#ttlMs / 3);
      // After a failure, the next renewal is still in time.
      this.#update({ renew: [...this.#held].map(bytesOf), leaseTtl: duration(this.#ttlMs) }).catch(() => undefined);
    });
    this.#renewal.set(this.#ttlMs / 3);
  }

  async #release(): Promise<void> {
    await this.#requested?.catch(() => undefined);
    this.#renewal?.clear();
    if (this.#held.size > 0) await this.#finish([], [...this.#held].map(bytesOf), new Set());
  }

  /** Ends the lease of keys, and adds those that still held it to `intact`. Returns the first error. */
  async #finish(fill: pb.Entry[], release: Buffer[], intact: Set<KeyName>): Promise<SlotgateError | undefined> {
    const names = [...fill.map(({ key }) => key), ...release].map(nameOf);
    let error;
    try {
      const { lost, failures } = await this.#update({ fill, release });
      if (failures.some(({ index, error }) => !(index in names) || !error)) throw internal("a failure names no key");
      const [failed, voided] = [new Set(failures.map(({ index }) => index)), new Set(lost.map(nameOf))];
      for (const name of names.filter((_, index) => !failed.has(index))) {
        this.#held.delete(name);
        if (!voided.has(name)) intact.add(name);
      }
      const errors = failures.map((failure) => fromReply(failure.error as pb.Error));
      error = errors[0];
      this.#inOutage ||= errors.some(isOutage);
    } catch (thrown) {
      error = thrown as SlotgateError;
      this.#inOutage ||= isOutage(error);
    }
    return error;
  }

  #update(change: Partial<pb.UpdateLeasesRequest>): Promise<pb.UpdateLeasesResponse> {
    const request = { lease: this.#token, fill: [], release: [], renew: [], ...change };
    return this.transport.call("updateLeases", request, UPDATE);
  }
}

function* inParts(keys: Loaded[]): Generator<Loaded[]> {
  let [part, size]: [Loaded[], number] = [[], 0];
  for (const key of keys) {
    const added = key.name.length + (key.value?.length ?? 0);
    if (part.length > 0 && size + added > MAX_UPDATE_SIZE) {
      yield part;
      [part, size] = [[], 0];
    }
    part.push(key);
    size += added;
  }
  if (part.length > 0) yield part;
}

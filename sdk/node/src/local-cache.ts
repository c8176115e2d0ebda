import { type KeyName, nameOf } from "./key.js";
import type { LocalCacheStats } from "./types.js";

/** Roughly the memory that an entry takes besides its key and value. */
const ENTRY_BYTES = 200;
const MAX_ENTRY_SHARE = 1 / 8;
/** Well within the longest string and the largest Map that V8 can make. */
const MAX_ENTRY_BYTES = 128 << 20;
const MAX_ENTRIES = 8 << 20;
/** The least time between two requests for a ping, while none is answered. */
const RENEWAL_INTERVAL_MS = 100;

/** A kept value. It is also a link of a ring, in which the entries are ordered by their last use. */
class Entry {
  older: Entry = this;
  newer: Entry = this;

  constructor(
    readonly name: KeyName,
    /** In Latin-1. A small Buffer would keep a whole message, or a block of Node's pool, from being freed. */
    readonly value: string,
    readonly size: number,
    readonly until: number,
  ) {}

  unlink(): void {
    this.older.newer = this.newer;
    this.newer.older = this.older;
  }

  linkBefore(newer: Entry): void {
    this.newer = newer;
    this.older = newer.older;
    this.older.newer = newer.older = this;
  }
}

/** One send of a tracked Get, whose reply may be kept. */
export interface Mark {
  readonly name: KeyName;
  readonly keySize: number;
  readonly sentAt: number;
}

/** The values that one stream has read with tracking, and the marks of the reads under way. */
export class LocalCache {
  readonly stats: LocalCacheStats = { hits: 0, misses: 0, bytes: 0 };
  /** Whether the server of the last stream tracks keys. */
  isTracked = true;
  readonly #entries = new Map<KeyName, Entry>();
  /** It holds no value, and lies between the newest entry and the oldest. */
  readonly #ring = new Entry("" as KeyName, "", 0, 0);
  /** Whatever makes a key's value doubtful removes its mark, so a reply that a report has overtaken is not kept. */
  #marks = new Map<KeyName, Mark>();
  #trustedUntil = 0;
  #renewAt = 0;

  constructor(private readonly limit: number) {}

  /** Returns a copy of the value that is kept for a key. */
  get(name: KeyName, time: number): Buffer | undefined {
    const entry = time < this.#trustedUntil ? this.#entries.get(name) : undefined;
    if (entry && time < entry.until) {
      entry.unlink();
      entry.linkBefore(this.#ring);
      this.stats.hits++;
      return Buffer.from(entry.value, "latin1");
    }
    if (entry) this.#remove(entry);
    this.stats.misses++;
    return undefined;
  }

  /** Records the answer to a ping. */
  trust(sentAt: number, trustMs: number): void {
    this.#trustedUntil = sentAt + trustMs;
    this.#renewAt = sentAt + trustMs / 3;
  }

  /** Reports whether the caller should now send a ping. */
  claimRenewal(time: number): boolean {
    if (time < this.#renewAt) return false;
    this.#renewAt = time + RENEWAL_INTERVAL_MS;
    return true;
  }

  /** Marks a key whose Get is being sent. An earlier mark stays, or a key that is read all the time is never kept. */
  mark(key: Buffer, sentAt: number): Mark | undefined {
    const name = nameOf(key); // The caller's own string may be a slice that keeps a larger one from being freed.
    if (this.#marks.has(name)) return undefined;
    const mark = { name, keySize: key.length, sentAt };
    this.#marks.set(name, mark);
    return mark;
  }

  /** Ends the wait of a Get. If its mark is still there, its value is kept for as long as the server allows. */
  unmark(mark: Mark, value?: Buffer, keepMs = 0): void {
    const { name, keySize, sentAt } = mark;
    if (this.#marks.get(name) !== mark) return;
    this.drop(name);
    if (this.#marks.size === 0) this.#marks = new Map(); // A long-lived Map that changes often is costly to collect.
    if (!value || keepMs === 0) return;
    const size = keySize + value.length + ENTRY_BYTES;
    if (size > Math.min(this.limit * MAX_ENTRY_SHARE, MAX_ENTRY_BYTES)) return;
    const entry = new Entry(name, value.toString("latin1"), size, sentAt + keepMs);
    entry.linkBefore(this.#ring);
    this.#entries.set(name, entry);
    this.stats.bytes += size;
    while (this.stats.bytes > this.limit || this.#entries.size > MAX_ENTRIES) this.#remove(this.#ring.newer);
  }

  drop(name: KeyName): void {
    this.#marks.delete(name);
    const entry = this.#entries.get(name);
    if (entry) this.#remove(entry);
  }

  dropAll(): void {
    this.#marks.clear();
    this.#entries.clear();
    this.#ring.older = this.#ring.newer = this.#ring;
    this.stats.bytes = 0;
  }

  #remove(entry: Entry): void {
    entry.unlink();
    this.#entries.delete(entry.name);
    this.stats.bytes -= entry.size;
  }
}

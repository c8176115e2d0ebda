import type { Backlog } from "./backlog.js";
import { isRefusal, type SlotgateError, unavailable } from "./errors.js";
import { Servers } from "./servers.js";
import type { Settings } from "./settings.js";
import { Stream } from "./stream.js";

/** How long a server has to answer its probe before the next one is probed too. */
const STAGGER_MS = 100;
const MIN_BACKOFF_MS = 5;
const MAX_BACKOFF_MS = 250;
const LOOKUP_INTERVAL_MS = 10_000;
const LOOKUP_INTERVAL_AFTER_FAILURE_MS = 1000;

/**
 * Keeps one Stream current, and replaces it when it fails or has sent its share of messages.
 *
 * gRPC's round_robin cannot do this: it balances streams and not their messages, and keeps using a
 * frozen server. Here, the servers are probed in turn, and the first to answer becomes current.
 */
export class Balancer {
  streams: Stream[] = [];
  current: Stream | undefined;
  /** Why there is no current stream. */
  lastError: SlotgateError | undefined;

  readonly #servers: Servers;
  readonly #candidates = new Set<Stream>();
  #untried: string[] = [];
  #lastAddress: string | undefined;
  #nextTry = 0;
  #backoff = 0;

  constructor(
    private readonly settings: Settings,
    private readonly backlog: Backlog,
    private readonly onChange: () => void,
  ) {
    this.#servers = new Servers(settings, (error) => {
      if (this.#servers.addresses.length === 0) this.lastError = error;
      onChange();
    });
  }

  /** Acts on what has changed, and returns the time at which it must be called again. */
  step(now: number, idle: boolean): number {
    for (const stream of this.streams) {
      stream.watch(now);
      if (stream.unresponsive && this.current && this.current.address !== stream.address) {
        this.backlog.resend(stream.withdraw((call) => call.effect === "read"));
      }
    }
    if (this.current?.retired) this.#drop(this.current, now);
    this.#reviewCandidates(now);
    this.streams = this.streams.filter((stream) => stream.pending.size > 0 || !stream.ended);
    if (idle) {
      this.#makeCurrent(undefined);
      return Infinity;
    }
    this.#servers.lookUpIfBefore(now - LOOKUP_INTERVAL_MS);
    if (now >= this.#nextTry) {
      if (!this.#choosing && this.#needsServer()) this.#startRound(now);
      this.#tryNext(now);
    }
    return this.#nextTry > now ? this.#nextTry : Infinity;
  }

  close(): void {
    this.#makeCurrent(undefined);
    for (const stream of this.streams.splice(0)) stream.cancel();
    this.#servers.close();
  }

  get #choosing(): boolean {
    return this.#untried.length > 0 || this.#candidates.size > 0;
  }

  #needsServer(): boolean {
    if (!this.current) {
      return this.backlog.unsent.length > 0 || this.streams.some((s) => s.unresponsive && s.pending.size > 0);
    }
    const { addresses } = this.#servers;
    return !addresses.includes(this.current.address) || (this.current.sentItsShare && addresses.length > 1);
  }

  #startRound(now: number): void {
    if (!this.current) this.#servers.lookUpIfBefore(now - LOOKUP_INTERVAL_AFTER_FAILURE_MS);
    this.#untried = this.#servers.inTurn(this.#lastAddress);
    const inUse = this.streams.map((stream) => stream.address);
    this.#servers.closeStaleChannels(inUse, now);
  }

  #tryNext(now: number): void {
    const address = this.#untried.shift();
    if (address === undefined) return;
    const channel = this.#servers.channel(address, now);
    const stream = new Stream(address, channel, this.settings.metadata, this.backlog, this.onChange);
    this.streams.push(stream);
    this.#candidates.add(stream);
    this.#nextTry = now + STAGGER_MS;
  }

  #reviewCandidates(now: number): void {
    for (const stream of this.#candidates) {
      if (stream.retired) {
        this.#candidates.delete(stream);
        this.#drop(stream, now);
      } else if (stream.reachable) {
        this.#candidates.delete(stream);
        this.#makeCurrent(stream);
        this.#nextTry = now;
      }
    }
  }

  /** Notes that a current or candidate stream has failed. */
  #drop(stream: Stream, now: number): void {
    if (stream === this.current) this.current = undefined;
    if (stream.answered) this.#backoff = 0;
    const error = stream.failure;
    if (!this.current && error) {
      this.lastError = unavailable(error.details);
      if (isRefusal(error) && error.reason !== "DRAINING") this.backlog.fail(this.backlog.unsent.splice(0), error);
    }
    this.#nextTry = now;
    if (!this.#choosing) {
      this.#nextTry += this.#backoff;
      this.#backoff = Math.min(Math.max(2 * this.#backoff, MIN_BACKOFF_MS), MAX_BACKOFF_MS);
    }
  }

  #makeCurrent(stream: Stream | undefined): void {
    for (const candidate of this.#candidates) candidate.cancel();
    this.#candidates.clear();
    this.#untried = [];
    this.current?.retire();
    this.current = stream;
    this.lastError = undefined;
    this.#lastAddress = stream?.address ?? this.#lastAddress;
  }
}

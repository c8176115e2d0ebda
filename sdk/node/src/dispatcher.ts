import type { Call } from "./call.js";
import { Connector, IDLE_MS, type StreamOwner } from "./connector.js";
import { expired, type SlotgateError, tooOld, unavailable } from "./errors.js";
import type { LocalCache } from "./local-cache.js";
import { MAX_SIZE } from "./message.js";
import { Queue } from "./queue.js";
import { afterIo, now, Timer } from "./runtime.js";
import type { Servers } from "./servers.js";
import type { Stream } from "./stream.js";

/** A client is busy if it sends this many messages within this time. It then changes to its next stream. */
const MESSAGES_PER_STREAM = 256;
const BUSY_MS = 10_000;
const MAX_STREAMS = 3;
/** Silence is counted in checks, and not by the clock, so that a process that was stopped does not blame the server. */
const CHECK_INTERVAL_MS = 100;
/** How much must arrive between checks to be part of a reply, and not only the control frames of a proxy. */
const MIN_DOWNLOAD = 256;
const NO_TRACKING =
  "slotgate: the server does not track keys, so the local cache keeps nothing: " +
  "upgrade it, or see its --tracking-memory";

/** Gives queued calls to a stream, and notices silence. One serves large calls, and one all others. */
export class Dispatcher implements StreamOwner {
  readonly queue = new Queue();
  readonly connector: Connector;
  #streams: Stream[] = [];
  /** The stream that takes new calls, how many messages it has taken, and since when. */
  #current: Stream | undefined;
  #messages = 0;
  #currentSince = 0;
  /** When a busy client may next try for one more stream, and the pause after that. */
  #spreadAt = 0;
  #spreadPauseMs = 0;
  readonly #checks = new Timer(() => this.#check());
  #isWatching = false;
  #isScheduled = false;
  #hasWarned = false;

  constructor(
    private readonly servers: Servers,
    private readonly isLarge: boolean,
    /** The current stream fills it. */
    private readonly cache?: LocalCache,
  ) {
    this.connector = new Connector(servers, this);
  }

  get calls(): Call[] {
    return [...this.queue.calls, ...this.#streams.flatMap((stream) => stream.calls)];
  }

  get addressesInUse(): string[] {
    return this.#streams.filter((stream) => !stream.retired).map((stream) => stream.server.address);
  }

  submit(call: Call): void {
    this.queue.push(call);
    this.#schedule();
  }

  /** Asks the server whether the local cache may still be used. */
  renewTrust(): void {
    if (!this.#current?.fillsCache) return;
    this.#current.ping();
    this.#schedule();
  }

  /** Fails a call, unless it has ended. */
  fail(call: Call, error: SlotgateError): void {
    if (call.stream) call.stream.abandon(call).fail(error);
    else this.queue.fail(call, error);
  }

  /** Fails a call whose deadline has passed. If it is queued, a cause says more than that. */
  expire(call: Call): void {
    if (call.isLeaseRequest) call.stream?.cancel(call);
    const cause = call.stream ? undefined : (this.connector.search?.cause ?? call.cause);
    this.fail(call, cause ?? expired("no reply came before the deadline"));
  }

  close(error: SlotgateError): void {
    for (const call of this.calls) this.fail(call, error);
    for (const stream of this.#streams.splice(0)) stream.close();
    this.#current = undefined;
    this.connector.stop();
  }

  readonly onStreamChange = (): void => {
    if (!this.queue.isEmpty || this.#current?.retired || this.connector.search) this.#schedule();
  };

  onConnected(stream: Stream | undefined): void {
    if (stream && this.#current?.takesCalls && this.addressesInUse.includes(stream.server.address)) {
      stream.close();
      return;
    }
    if (stream) this.#streams.push(stream);
    this.#spreadAt = this.#spreadPauseMs = 0;
    this.#use(stream);
    this.#leaveSilentStreams();
    this.#advance();
  }

  /** On an unused stream, calls go as soon as their callers yield. Otherwise those of this turn of the loop gather. */
  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    if (this.#current?.isWaiting === false) void Promise.resolve().then(this.#advance);
    else afterIo(this.#advance);
  }

  /** Gets the queued calls sent: on the current stream, a spare one, or a new one. */
  readonly #advance = (): void => {
    this.#isScheduled = false;
    // After a goodbye, the next call should not pay for the handshake.
    if (this.#current?.retired && !this.#current.ended && !this.isLarge) this.connector.start();
    if (!this.#current || this.#current.retired) this.#use(this.#nextSpare());
    if (this.#current?.takesCalls && this.connector.search) this.connector.stop();
    while (this.#current?.takesCalls && this.#current.rpc.isWritable && !this.queue.isEmpty) {
      if (!this.#sendMessage(this.#current, now())) break;
    }
    if (!this.#current?.takesCalls && !this.queue.isEmpty) this.connector.start();
    if (this.#isWatching) return;
    this.#isWatching = this.#streams.some((stream) => stream.isWaiting || !this.#keeps(stream));
    if (this.#isWatching) this.#checks.set(CHECK_INTERVAL_MS);
  };

  /** Sends the oldest calls. Reports false if the next one waits for a ping's reply. */
  #sendMessage(stream: Stream, time: number): boolean {
    // After a pause, a ping shows that the server has not frozen and that the connection works.
    const mayWrite = time - stream.heardAt <= (this.servers.count > 1 ? 1000 : IDLE_MS);
    const batch: Call[] = [];
    let room = MAX_SIZE;
    for (const call of this.queue.calls) {
      room -= call.size;
      if (room < 0 && batch.length > 0) break;
      if (call.deadline <= time) this.expire(call);
      else if (call.needs && !stream.features.has(call.needs)) this.fail(call, tooOld(call.kind));
      else if (!mayWrite && call.effect !== "read") break;
      else if (this.queue.remove(call)) batch.push(call);
    }
    if (batch.length === 0) {
      if (!this.queue.isEmpty) stream.ping();
      return false;
    }
    stream.send(batch, time);
    if (++this.#messages < MESSAGES_PER_STREAM) return true;
    if (time - this.#currentSince < BUSY_MS && !stream.fillsCache) this.#spread(time);
    else this.#use(stream);
    return true;
  }

  /** Makes a busy client use its next stream, and open another if it has too few. */
  #spread(time: number): void {
    this.servers.refresh();
    if (time >= this.#spreadAt && this.addressesInUse.length < Math.min(MAX_STREAMS, this.servers.count)) {
      this.#spreadPauseMs = Math.min(Math.max(2 * this.#spreadPauseMs, 1000), IDLE_MS);
      this.#spreadAt = time + this.#spreadPauseMs;
      void this.connector.attempt();
    }
    this.#use(this.#nextSpare());
  }

  #use(stream: Stream | undefined): void {
    if (this.cache && stream !== this.#current) this.#moveCache(this.cache, stream);
    this.#current = stream;
    this.#messages = 0;
    this.#currentSince = now();
  }

  #moveCache(cache: LocalCache, next: Stream | undefined): void {
    this.#current?.leaveCache();
    if (!next || next.retired) return;
    cache.isTracked = next.features.has("tracking");
    if (cache.isTracked) {
      next.fillCache(cache);
    } else if (!this.#hasWarned) {
      this.#hasWarned = true;
      process.emitWarning(NO_TRACKING);
    }
  }

  /** Returns the first stream after the current one that can take calls, which may be the current one again. */
  #nextSpare(): Stream | undefined {
    const after = this.#streams.findIndex((stream) => stream === this.#current) + 1;
    return [...this.#streams.slice(after), ...this.#streams].find((stream) => stream.takesCalls);
  }

  /** Reports whether a stream stays open while it is idle. */
  #keeps(stream: Stream): boolean {
    return stream === this.#current && !this.isLarge;
  }

  #check(): void {
    this.#isWatching = false;
    for (const stream of this.#streams) {
      stream.check(this.isLarge ? 1 : MIN_DOWNLOAD); // There, even a window update shows that an upload goes on.
      if (stream.isSilent) this.#endLeaseRequests(stream);
      const isIdle = !this.#keeps(stream) && !stream.isWaiting && now() - stream.heardAt > IDLE_MS;
      // What has silenced one connection, such as a NAT, may have silenced all.
      if (isIdle || (this.#current?.isSilent && stream !== this.#current)) stream.retire();
      if (stream.retired && stream.isSilent && stream.calls.length === 0) stream.close();
    }
    this.#streams = this.#streams.filter((stream) => !stream.ended);
    if (this.#current?.takesCalls) this.#leaveSilentStreams();
    else if (this.#streams.some((stream) => stream.isSilent)) this.connector.start();
    this.#advance();
  }

  /** Fails a silent stream's requests for leases. Their fetches then start again, with a read's timeout. */
  #endLeaseRequests(stream: Stream): void {
    for (const call of stream.calls.filter((call) => call.isLeaseRequest)) {
      stream.cancel(call);
      this.#withdraw(stream, call);
    }
  }

  #withdraw(stream: Stream, call: Call): void {
    call.moved = true;
    this.queue.retry(stream.abandon(call), unavailable(`${stream.server.address} stopped answering`));
  }

  /** Queues the reads of silent streams again. Writes keep waiting, because their server may still run them. */
  #leaveSilentStreams(): void {
    for (const stream of this.#streams.filter((stream) => stream.isSilent)) {
      for (const call of stream.calls) if (call.effect === "read" && !call.moved) this.#withdraw(stream, call);
      stream.retire();
    }
  }
}

import { Call, type Kind, type Request, type Response } from "./call.js";
import { Dispatcher } from "./dispatcher.js";
import { aborted, closed, SlotgateError } from "./errors.js";
import { type KeyName, nameOf } from "./key.js";
import { LocalCache } from "./local-cache.js";
import { MAX_SIZE } from "./message.js";
import { afterIo, holdProcess, now, Timer } from "./runtime.js";
import { Servers } from "./servers.js";
import type { Settings } from "./settings.js";
import { SharedLoads } from "./shared-loads.js";
import type { CallOptions } from "./types.js";
import { type WrittenKeys, writtenKeys } from "./written-keys.js";

const MAX_QUEUED_BYTES = 64 << 20;
/** The least time between two searches for expired calls. */
const SWEEP_INTERVAL_MS = 5;

/** Gives each call of a client to one of its two dispatchers, and ends it by its deadline or its signal. */
export class Transport {
  /** What the client's own writes make out of date. */
  readonly cache: LocalCache | undefined;
  readonly loads = new SharedLoads();
  readonly #small: Dispatcher;
  /** Large calls have a stream of their own, so that they cannot delay the others or end their stream. */
  readonly #large: Dispatcher;
  readonly #deadlines = new Timer(() => this.#sweep());
  #nextDeadline = Infinity;
  /** While it is closing, it takes only updates of leases. */
  #state: "open" | "closing" | "closed" = "open";

  constructor(readonly settings: Settings) {
    const servers = new Servers(settings);
    this.cache = settings.localCacheBytes > 0 ? new LocalCache(settings.localCacheBytes) : undefined;
    this.#small = new Dispatcher(servers, false, this.cache);
    this.#large = new Dispatcher(servers, true);
  }

  get isClosed(): boolean {
    return this.#state !== "open";
  }

  /** Returns the value that the local cache has for a key. Its use is what keeps the cache trusted. */
  kept(name: KeyName, time: number): Buffer | undefined {
    if (this.cache?.claimRenewal(time)) this.#small.renewTrust();
    return this.cache?.get(name, time);
  }

  call<K extends Kind>(kind: K, request: Request<K>, options: CallOptions): Promise<Response<K>> {
    const call = Call.of(kind, request);
    const outcome = this.submit<Response<K>>(call, options);
    if (call.effect === "read") return outcome;
    const keys = writtenKeys({ [kind]: request });
    const drop = () => this.#dropWritten(keys);
    outcome.then(drop, drop); // It is the first to wait for the outcome, so it runs before the caller goes on.
    return outcome;
  }

  /** The promise settles within the timeout. */
  submit<Result>(call: Call, options: CallOptions | undefined): Promise<Result> {
    const outcome = this.#start<Result>(call, options);
    const signal = options?.signal;
    if (!signal) return outcome;
    const cancel = () => this.#cancel(call, aborted());
    signal.addEventListener("abort", cancel);
    return outcome.finally(() => signal.removeEventListener("abort", cancel));
  }

  /** Makes calls together. It fails with the first error in their order, and then cancels the rest. */
  async submitAll<Result>(calls: Call[], options: CallOptions): Promise<Result[]> {
    const outcomes = calls.map((call) => this.#start<Result>(call, options));
    for (const outcome of outcomes) outcome.catch(() => undefined); // It may fail before it is awaited.
    const cancel = () => {
      const error = aborted();
      for (const call of calls) this.#cancel(call, error);
    };
    options.signal?.addEventListener("abort", cancel);
    try {
      const results = [];
      for (const outcome of outcomes) results.push(await outcome);
      return results;
    } catch (error) {
      cancel();
      throw error;
    } finally {
      options.signal?.removeEventListener("abort", cancel);
    }
  }

  /** Fails the calls in progress, but for updates of leases. `close` must follow. */
  beginClosing(): void {
    this.#state = "closing";
    const error = closed();
    for (const call of [...this.#small.calls, ...this.#large.calls]) {
      if (call.kind !== "updateLeases") this.#cancel(call, error);
    }
  }

  close(): void {
    this.#state = "closed";
    this.#deadlines.clear();
    for (const dispatcher of [this.#small, this.#large]) dispatcher.close(closed());
  }

  #dispatcherOf(call: Call): Dispatcher {
    return call.size > MAX_SIZE ? this.#large : this.#small;
  }

  #start<Result>(call: Call, options: CallOptions | undefined): Promise<Result> {
    return new Promise<Result>((resolve, reject) => {
      if (this.isClosed && (this.#state === "closed" || call.kind !== "updateLeases")) throw closed();
      if (options?.signal?.aborted) throw aborted();
      call.resolve = resolve as Call["resolve"];
      call.reject = reject;
      this.#admit(call, options?.timeoutMs ?? this.settings.timeoutMs);
    });
  }

  #cancel(call: Call, error: SlotgateError): void {
    call.stream?.cancel(call);
    this.#dispatcherOf(call).fail(call, error);
  }

  /** Follows a write, however it has ended. The server's report could come after the client's next read. */
  #dropWritten(keys: WrittenKeys): void {
    if (keys === "all") {
      this.cache?.dropAll();
      this.loads.dropAll();
    } else if (this.cache || !this.loads.isEmpty) {
      for (const name of keys.map(nameOf)) {
        this.cache?.drop(name);
        this.loads.drop(name);
      }
    }
  }

  #admit(call: Call, timeoutMs: number): void {
    const dispatcher = this.#dispatcherOf(call);
    const time = now();
    dispatcher.connector.lastCallAt = time;
    holdProcess();
    const queued = this.#small.queue.bytes + this.#large.queue.bytes;
    let error = call.kind === "ping" ? undefined : dispatcher.connector.outageOf(timeoutMs);
    if (queued > 0 && queued + call.size > MAX_QUEUED_BYTES) {
      error = new SlotgateError("RESOURCE_EXHAUSTED", "OVERLOADED", "this client already holds 64 MiB of unsent calls");
    }
    if (error) {
      afterIo(() => call.fail(error)); // A caller that tries again at once must not stop the event loop.
      return;
    }
    call.deadline = time + timeoutMs;
    dispatcher.submit(call);
    if (call.deadline >= this.#nextDeadline) return;
    this.#nextDeadline = call.deadline;
    this.#deadlines.set(timeoutMs);
  }

  #sweep(): void {
    const time = now();
    this.#nextDeadline = Infinity;
    for (const dispatcher of [this.#small, this.#large]) {
      for (const call of dispatcher.calls) {
        if (call.deadline <= time) dispatcher.expire(call);
        else this.#nextDeadline = Math.min(this.#nextDeadline, call.deadline);
      }
    }
    if (this.#nextDeadline < Infinity) this.#deadlines.set(Math.max(this.#nextDeadline - time, SWEEP_INTERVAL_MS));
  }
}

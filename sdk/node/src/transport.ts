import { Call, type Kind, type Request, type Response } from "./call.js";
import { Dispatcher } from "./dispatcher.js";
import { cancelled, SlotgateError } from "./errors.js";
import { MAX_SIZE } from "./message.js";
import { afterIo, holdProcess, now, Timer } from "./runtime.js";
import { Servers } from "./servers.js";
import type { Settings } from "./settings.js";
import type { CallOptions } from "./types.js";

const MAX_QUEUED_BYTES = 64 << 20;
/** The least time between two searches for expired calls. */
const SWEEP_INTERVAL_MS = 5;

/** Gives each call of a client to one of its two dispatchers, and ends it by its deadline or its signal. */
export class Transport {
  readonly #small: Dispatcher;
  /** Large calls have a stream of their own, so that they cannot delay the others or end their stream. */
  readonly #large: Dispatcher;
  readonly #deadlines = new Timer(() => this.#sweep());
  #nextDeadline = Infinity;
  #closed = false;

  constructor(readonly settings: Settings) {
    const servers = new Servers(settings);
    this.#small = new Dispatcher(servers, false);
    this.#large = new Dispatcher(servers, true);
  }

  call<K extends Kind>(kind: K, request: Request<K>, options: CallOptions): Promise<Response<K>> {
    return this.submit(Call.of(kind, request), options);
  }

  /** The promise settles within the timeout. */
  submit<Result>(call: Call, options: CallOptions | undefined): Promise<Result> {
    const signal = options?.signal;
    const dispatcher = call.size > MAX_SIZE ? this.#large : this.#small;
    const outcome = new Promise<Result>((resolve, reject) => {
      if (this.#closed) throw cancelled("the client is closed");
      if (signal?.aborted) throw cancelled("the call was aborted");
      call.resolve = resolve as Call["resolve"];
      call.reject = reject;
      this.#admit(call, dispatcher, options?.timeoutMs ?? this.settings.timeoutMs);
    });
    if (!signal) return outcome;
    const cancel = () => {
      call.stream?.cancel(call);
      dispatcher.fail(call, cancelled("the call was aborted"));
    };
    signal.addEventListener("abort", cancel);
    return outcome.finally(() => signal.removeEventListener("abort", cancel));
  }

  close(): void {
    this.#closed = true;
    this.#deadlines.clear();
    for (const dispatcher of [this.#small, this.#large]) dispatcher.close(cancelled("the client is closed"));
  }

  #admit(call: Call, dispatcher: Dispatcher, timeoutMs: number): void {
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

// These are imported so that a test framework's fake timers do not stop the client.
import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import { Backlog } from "./backlog.js";
import { Balancer } from "./balancer.js";
import type { Call } from "./call.js";
import { cancelled, expired } from "./errors.js";
import type { Settings } from "./settings.js";
import { currentTrace } from "./trace.js";
import type { CallOptions } from "./types.js";

/** The least time between two searches for expired calls. */
const SWEEP_INTERVAL_MS = 5;
const TICK_MS = 100;
/** An open stream keeps the process alive, so it is ended when no call has been made for this long. */
const IDLE_TIMEOUT_MS = 250;

/** Accepts a client's calls, has them sent, and ends each by its deadline. One timer serves all. */
export class Dispatcher {
  readonly #backlog = new Backlog(() => this.#scheduleStep());
  readonly #balancer: Balancer;
  #closed = false;
  #stepScheduled = false;
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #nextDeadline = Infinity;
  #sweptAt = -Infinity;
  #usedAt = 0;

  constructor(private readonly settings: Settings) {
    this.#balancer = new Balancer(settings, this.#backlog, () => this.#scheduleStep());
  }

  /** Queues a call. The promise settles within the timeout. */
  submit<Result>(call: Call, options: CallOptions | undefined): Promise<Result> {
    const signal = options?.signal;
    const outcome = new Promise<Result>((resolve, reject) => {
      if (this.#closed) throw cancelled("the client is closed");
      if (signal?.aborted) throw cancelled("the call was aborted");
      this.#usedAt = performance.now();
      call.deadline = this.#usedAt + (options?.timeoutMs ?? this.settings.timeoutMs);
      call.trace = currentTrace();
      call.resolve = resolve as Call["resolve"];
      call.reject = reject;
      this.#backlog.add(call);
      this.#sweepBy(call.deadline);
    });
    if (!signal) return outcome;
    const cancel = () => {
      call.cancellation = cancelled("the call was aborted");
      call.deadline = 0;
      this.#sweepBy(0);
    };
    signal.addEventListener("abort", cancel);
    return outcome.finally(() => signal.removeEventListener("abort", cancel));
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    const error = cancelled("the client is closed");
    const sent = this.#balancer.streams.flatMap((stream) => stream.withdraw(() => true));
    this.#backlog.abandon(sent, error);
    this.#backlog.fail(this.#backlog.unsent.splice(0), error);
    this.#balancer.close();
  }

  #sweepBy(deadline: number): void {
    if (deadline >= this.#nextDeadline) return;
    this.#nextDeadline = deadline;
    this.#scheduleStep();
  }

  /** Steps after the I/O of this turn of the event loop, so that the callers that it woke share a message. */
  #scheduleStep(): void {
    if (this.#stepScheduled) return;
    this.#stepScheduled = true;
    setImmediate(() => {
      this.#stepScheduled = false;
      this.#step();
    });
  }

  #step(): void {
    if (this.#closed) return;
    const now = performance.now();
    if (now >= this.#nextSweep()) this.#expire(now);
    const idle = this.#backlog.isEmpty && now - this.#usedAt >= IDLE_TIMEOUT_MS;
    const nextStep = this.#balancer.step(now, idle);
    this.#balancer.current?.send();
    if (idle && this.#balancer.streams.length === 0) return;

    const wakeAt = Math.min(nextStep, this.#nextSweep(), now + TICK_MS);
    if (wakeAt >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = wakeAt;
    this.#timer = setTimeout(() => {
      this.#timerAt = Infinity;
      this.#scheduleStep(); // Replies that arrived while the event loop was blocked are read first.
    }, wakeAt - now);
  }

  #nextSweep(): number {
    return Math.max(this.#nextDeadline, this.#sweptAt + SWEEP_INTERVAL_MS);
  }

  #expire(now: number): void {
    const backlog = this.#backlog;
    const isLate = (call: Call) => call.deadline <= now;
    const error = expired("no reply came before the deadline");
    backlog.fail(backlog.unsent.filter(isLate), this.#balancer.lastError ?? error);
    backlog.unsent = backlog.unsent.filter((call) => !isLate(call));
    let waiting = backlog.unsent;
    for (const stream of this.#balancer.streams) {
      backlog.abandon(stream.withdraw(isLate), error);
      waiting = [...waiting, ...stream.pending.values()];
    }
    this.#nextDeadline = waiting.reduce((next, call) => Math.min(next, call.deadline), Infinity);
    this.#sweptAt = now;
  }
}

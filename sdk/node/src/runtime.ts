/**
 * Time and the event loop. A test framework's fake timers replace the global functions and those of
 * node:timers, perhaps before this module is loaded. Nothing here uses what they replace.
 */
import { Socket } from "node:net";
import { performance } from "node:perf_hooks";
import { scheduler } from "node:timers/promises";
import { MessageChannel, type MessagePort } from "node:worker_threads";

const MAX_DELAY_MS = 2 ** 31 - 1;
/** How long results from memory may follow each other before the event loop gets a turn. */
const MAX_BUSY_MS = 0.3;

export const now: () => number = performance.now.bind(performance);

/** Runs an action once the event loop has handled the I/O that is ready. */
export function afterIo(action: () => void): void {
  void scheduler.yield().then(action);
}

/** The event loop's next turn, and when the first result since its last turn was given. */
let nextTurn: Promise<void> | undefined;
let busySince = 0;

/**
 * Returns a promise of a result that needed no I/O. A loop that awaits such results would keep the event loop
 * from every socket, so the promise waits for the next turn once they have gone on for too long.
 */
export function resolveFairly<Result>(result: Result, time: number): Promise<Result> {
  if (!nextTurn) {
    busySince = time;
    nextTurn = scheduler.yield().then(() => (nextTurn = undefined));
  }
  return time - busySince < MAX_BUSY_MS ? Promise.resolve(result) : nextTurn.then(() => result);
}

/** A timer that does not keep the process alive. It is the idle timeout of a socket that never connects. */
export class Timer {
  readonly #socket = new Socket();

  /** @param action It runs after I/O, so replies that arrived while the event loop was blocked are read first. */
  constructor(action: () => void) {
    this.#socket.on("timeout", () => afterIo(action));
  }

  /** Replaces any earlier setting. */
  set(delayMs: number): void {
    this.#socket.setTimeout(Math.min(Math.max(Math.ceil(delayMs), 1), MAX_DELAY_MS));
  }

  clear(): void {
    this.#socket.setTimeout(0);
  }
}

let holds = 0;
let port: MessagePort | undefined;

/** Keeps the process alive until the matching `releaseProcess`. The library's sockets and timers do not. */
export function holdProcess(): void {
  if (holds++ === 0) (port ??= new MessageChannel().port1).ref();
}

export function releaseProcess(): void {
  if (--holds === 0) port?.unref();
}

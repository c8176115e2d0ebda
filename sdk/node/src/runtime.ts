/**
 * Time and the event loop. A test framework's fake timers replace the global functions and those of
 * node:timers, perhaps before this module is loaded. Nothing here uses what they replace.
 */
import { Socket } from "node:net";
import { performance } from "node:perf_hooks";
import { scheduler } from "node:timers/promises";
import { MessageChannel, type MessagePort } from "node:worker_threads";

const MAX_DELAY_MS = 2 ** 31 - 1;

export const now = (): number => performance.now();

/** Runs an action once the event loop has handled the I/O that is ready. */
export function afterIo(action: () => void): void {
  void scheduler.yield().then(action);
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

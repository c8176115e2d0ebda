import { isRefusal, SlotgateError, unavailable } from "./errors.js";
import type { Queue } from "./queue.js";
import { now, Timer } from "./runtime.js";
import type { Servers } from "./servers.js";
import { Stream } from "./stream.js";

const ATTEMPT_TIMEOUT_MS = 2000;
/** How long an attempt runs before the next starts too. */
const ATTEMPT_INTERVAL_MS = 250;
const MAX_ATTEMPTS = 4;
/** The pause after every address has failed doubles within these bounds. */
const MIN_PAUSE_MS = 50;
const MAX_PAUSE_MS = 500;
/** How long after its last call a client keeps trying to connect, and keeps its further streams. */
export const IDLE_MS = 30_000;

/** What a connector needs of its dispatcher. */
export interface StreamOwner {
  readonly queue: Queue;
  readonly addressesInUse: string[];
  /** Takes a stream that has answered its first ping, or none if the connector has given up. */
  onConnected(stream: Stream | undefined): void;
  onStreamChange: () => void;
}

/** Opens a stream, trying the addresses in turn, and knows how long an outage has lasted. */
export class Connector {
  lastCallAt = 0;
  /** The current search for a server, with its last failure. It is undefined while the connector is stopped. */
  search: { began: number; failures: number; isOutage?: boolean; cause?: SlotgateError } | undefined;
  /** For each attempt in progress, the function that ends it. */
  readonly #attempts = new Set<() => void>();
  readonly #timer = new Timer(() => this.#tryNext());
  #openedAt = -Infinity;

  constructor(
    private readonly servers: Servers,
    private readonly owner: StreamOwner,
  ) {}

  /** Returns the cause, if every address has been failing for that long. */
  outageOf(durationMs: number): SlotgateError | undefined {
    return this.search?.isOutage && now() - this.search.began >= durationMs ? this.search.cause : undefined;
  }

  start(): void {
    if (this.search) return;
    this.search = { began: now(), failures: 0 };
    this.#timer.set(this.#openedAt + MIN_PAUSE_MS - now()); // A call may end every stream that it is sent on.
  }

  stop(): void {
    this.search = undefined;
    this.#timer.clear();
    for (const end of this.#attempts) end();
    this.#attempts.clear();
  }

  /** Makes one attempt. While the connector is stopped, its failure is ignored. */
  async attempt(): Promise<void> {
    let end!: () => void;
    const ended = new Promise<never>((_, reject) => (end = () => reject(unavailable("no answer came within 2 s"))));
    const limit = new Timer(end);
    limit.set(ATTEMPT_TIMEOUT_MS);
    this.#attempts.add(end);
    const result = await this.#open(ended).catch((error: unknown) => error as SlotgateError);
    limit.clear();
    const isWanted = this.#attempts.delete(end);
    if (result instanceof SlotgateError) {
      if (isWanted) this.#onFailure(result);
    } else if (isWanted) {
      this.#openedAt = now();
      this.stop();
      this.owner.onConnected(result);
    } else {
      result.close();
    }
  }

  #tryNext(): void {
    if (!this.search) return;
    this.#timer.set(ATTEMPT_INTERVAL_MS);
    // A socket that is connecting always keeps the process alive, so the attempts of an idle client do not overlap.
    if (this.#attempts.size < (this.owner.queue.isEmpty ? 1 : MAX_ATTEMPTS)) void this.attempt();
  }

  #onFailure(error: SlotgateError): void {
    const { search } = this;
    if (!search) return;
    search.cause = error;
    const allFailed = ++search.failures % this.servers.count === 0;
    search.isOutage ||= allFailed;
    const pauseMs = Math.min(MIN_PAUSE_MS * 2 ** (search.failures / this.servers.count - 1), MAX_PAUSE_MS);
    this.#timer.set(allFailed ? (pauseMs * (1 + Math.random())) / 2 : 0);
    const { queue } = this.owner;
    if (isRefusal(error)) for (const call of queue.calls) queue.fail(call, error);
    else if (!queue.isEmpty || now() - this.lastCallAt < IDLE_MS) return;
    this.stop();
    this.owner.onConnected(undefined);
  }

  async #open(ended: Promise<never>): Promise<Stream> {
    const { token } = this.servers.settings;
    const server = await Promise.race([this.servers.next(this.owner.addressesInUse), ended]);
    for (let isFirst = true; ; isFirst = false) {
      const authorization = token.header();
      let stream: Stream | undefined;
      try {
        stream = new Stream(server, authorization, this.owner.queue, this.owner.onStreamChange);
        await Promise.race([stream.opened, ended]);
        return stream;
      } catch (thrown) {
        stream?.close();
        const error = thrown instanceof SlotgateError ? thrown : unavailable(String(thrown));
        if (isFirst && error.code === "UNAUTHENTICATED" && token.header() !== authorization) continue;
        throw isRefusal(error) ? error : unavailable(`cannot reach ${server.address}: ${error.details}`);
      }
    }
  }
}

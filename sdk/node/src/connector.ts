import { isRefusal, SlotgateError, unavailable } from "./errors.js";
import { now, Timer } from "./runtime.js";
import type { Server, Servers } from "./servers.js";
import type { Stream } from "./stream.js";
import type { Token } from "./token.js";

const ATTEMPT_TIMEOUT_MS = 2000;
/** How long an attempt runs before the next starts too. */
const ATTEMPT_INTERVAL_MS = 250;
const MAX_ATTEMPTS = 4;
/** The pause after every address has failed doubles within these bounds. */
const MIN_PAUSE_MS = 50;
const MAX_PAUSE_MS = 500;

/** What a connector needs of its dispatcher. */
export interface StreamOwner {
  readonly addressesInUse: string[];
  readonly hasQueuedCalls: boolean;
  newStream(server: Server, authorization: string | undefined): Stream;
  /** Takes a stream that has answered its first ping. */
  adopt(stream: Stream): void;
  onConnectFailure(error: SlotgateError): void;
}

/** Opens a stream, trying the addresses in turn, and knows how long an outage has lasted. */
export class Connector {
  /** Undefined while it is stopped. `cause` is the last failure. */
  #run: { began: number; failures: number; pauseMs: number; isOutage?: true; cause?: SlotgateError } | undefined;
  /** For each attempt in progress, the function that ends it. */
  readonly #attempts = new Set<() => void>();
  readonly #timer = new Timer(() => this.#tryNext());
  #openedAt = -Infinity;

  constructor(
    private readonly servers: Servers,
    private readonly token: Token,
    private readonly owner: StreamOwner,
  ) {}

  get cause(): SlotgateError | undefined {
    return this.#run?.cause;
  }

  /** Returns the cause, if every address has been failing for that long. */
  outageOf(durationMs: number): SlotgateError | undefined {
    return this.#run?.isOutage && now() - this.#run.began >= durationMs ? this.#run.cause : undefined;
  }

  start(): void {
    if (this.#run) return;
    this.#run = { began: now(), failures: 0, pauseMs: MIN_PAUSE_MS };
    this.#timer.set(this.#openedAt + MIN_PAUSE_MS - now()); // A call may end every stream that it is sent on.
  }

  get isRunning(): boolean {
    return this.#run !== undefined;
  }

  stop(): void {
    this.#run = undefined;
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
      this.owner.adopt(result);
    } else {
      result.close();
    }
  }

  #tryNext(): void {
    if (!this.#run) return;
    this.#timer.set(ATTEMPT_INTERVAL_MS);
    // A socket that is connecting always keeps the process alive, so the attempts of an idle client do not overlap.
    if (this.#attempts.size < (this.owner.hasQueuedCalls ? MAX_ATTEMPTS : 1)) void this.attempt();
  }

  #onFailure(error: SlotgateError): void {
    const run = this.#run;
    if (!run) return;
    run.cause = error;
    if (++run.failures % this.servers.count === 0) {
      run.isOutage = true;
      this.#timer.set((run.pauseMs * (1 + Math.random())) / 2);
      run.pauseMs = Math.min(2 * run.pauseMs, MAX_PAUSE_MS);
    } else {
      this.#timer.set(0);
    }
    this.owner.onConnectFailure(error);
  }

  async #open(ended: Promise<never>): Promise<Stream> {
    const server = await Promise.race([this.servers.next(this.owner.addressesInUse), ended]);
    for (let isFirst = true; ; isFirst = false) {
      const authorization = this.token.header();
      let stream: Stream | undefined;
      try {
        stream = this.owner.newStream(server, authorization);
        await Promise.race([stream.opened, ended]);
        return stream;
      } catch (thrown) {
        stream?.close();
        const error = thrown instanceof SlotgateError ? thrown : unavailable(String(thrown));
        if (isFirst && error.code === "UNAUTHENTICATED" && this.token.header() !== authorization) continue;
        throw isRefusal(error) ? error : unavailable(`cannot reach ${server.address}: ${error.details}`);
      }
    }
  }
}

import { FailOpen } from "./fail-open.js";
import { Lease } from "./lease.js";
import type { Reader } from "./reader.js";
import type { Transport } from "./transport.js";
import type { Waits } from "./waits.js";

/** What the fetches of one client share. */
export class CacheAside {
  readonly failOpen: FailOpen | undefined;
  /** The leases that have not yet been released. */
  readonly #leases = new Set<Lease>();
  #hasWarned = false;

  constructor(
    readonly transport: Transport,
    readonly reader: Reader,
    readonly waits: Waits,
  ) {
    const { failOpen } = transport.settings;
    this.failOpen = failOpen > 0 ? new FailOpen(failOpen) : undefined;
  }

  /** Gives a new lease to `use`, and then ends it. It waits for the release, unless an outage would make that slow. */
  async withLease<Result>(timeoutMs: number | undefined, use: (lease: Lease) => Promise<Result>): Promise<Result> {
    const lease = new Lease(this.transport, timeoutMs);
    this.#leases.add(lease);
    try {
      return await use(lease);
    } finally {
      const released = lease.end().then(() => this.#leases.delete(lease));
      if (!lease.inOutage) await released;
    }
  }

  warnOfOldServer(): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    process.emitWarning("slotgate: the server is too old for leases, so every process that misses a key loads it");
  }

  /** Ends the leases, and returns their releases. */
  close(): Promise<void>[] {
    return [...this.#leases].map((lease) => lease.end());
  }
}

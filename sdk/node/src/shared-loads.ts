import type { KeyName } from "./key.js";
import { MAX_RENEWAL_MS } from "./lease.js";
import { now } from "./runtime.js";

/** One caller's work on a missing key. If it ends with neither a failure nor a value, its followers start again. */
export class SharedLoad {
  readonly began = now();
  isEnded = false;
  /** Whether its loader has returned. */
  isLoaded = false;
  /** Whether the client wrote the key before that. */
  isWritten = false;
  /** What its loader threw. */
  failure: { error: unknown } | undefined;
  /** The loaded value, if followers may take it. It is null if the loader left the key out. */
  value: Buffer | null | undefined;
  #wake!: () => void;
  readonly ended = new Promise<void>((resolve) => (this.#wake = resolve));

  constructor(readonly name: KeyName) {}

  end(): void {
    this.isEnded = true;
    this.#wake();
  }
}

/** The keys that callers of one client are loading, so that each has one load at a time. */
export class SharedLoads {
  readonly #loads = new Map<KeyName, SharedLoad>();

  get isEmpty(): boolean {
    return this.#loads.size === 0;
  }

  /** Returns the load to follow. One that has outlasted its lease's renewals may never end, so it is left out. */
  find(name: KeyName): SharedLoad | undefined {
    const load = this.#loads.get(name);
    return load && now() - load.began < MAX_RENEWAL_MS ? load : undefined;
  }

  /** Returns a new load, which the caller leads and must end. */
  begin(name: KeyName): SharedLoad {
    const load = new SharedLoad(name);
    const replaced = this.#loads.get(name);
    if (replaced) replaced.isWritten = true; // It would not learn of later writes.
    this.#loads.set(name, load);
    return load;
  }

  end(load: SharedLoad): void {
    if (this.#loads.get(load.name) === load) this.#loads.delete(load.name);
    load.end();
  }

  /** Records the client's own write of a key. */
  drop(name: KeyName): void {
    const load = this.#loads.get(name);
    if (load && !load.isLoaded) load.isWritten = true;
  }

  dropAll(): void {
    for (const name of this.#loads.keys()) this.drop(name);
  }
}

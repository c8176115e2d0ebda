import { isOutage, SlotgateError } from "./errors.js";

/** Consecutive actions on one key that may run at the same time. */
class Group {
  size = 0;
  end!: (outage: SlotgateError | undefined) => void;
  readonly ended = new Promise<SlotgateError | undefined>((resolve) => (this.end = resolve));

  constructor(
    readonly kind: string | undefined,
    /** The end of the group before it. */
    readonly turn: Group["ended"] | undefined,
  ) {}
}

/**
 * Runs actions that share a key in the order in which they were given. Code for a Redis client relies on that, as
 * when it does not await a SET before a GET, but the calls of a Client run in any order.
 */
export class KeyOrder {
  readonly #lastGroups = new Map<string, Group>();

  /**
   * If an earlier write on one of the keys meets an outage, this one fails without running: it could be overtaken
   * by a write whose outcome is unknown, and each action in the queue would otherwise wait for its own timeout.
   *
   * @param kind Consecutive actions of the same kind do not wait for each other. All but "read" are writes.
   */
  async run<Result>(keys: string[], kind: string | undefined, action: () => Promise<Result>): Promise<Result> {
    const groups = new Map([...new Set(keys)].map((key) => [key, this.#join(key, kind)]));
    let outage: SlotgateError | undefined;
    try {
      for (const { turn } of groups.values()) if (turn) outage = (await turn) ?? outage;
      if (outage) throw notSent(outage);
      return await action();
    } catch (error) {
      if (kind !== "read" && error instanceof SlotgateError && isOutage(error)) outage ??= error;
      throw error;
    } finally {
      for (const [key, group] of groups) this.#leave(key, group, outage);
    }
  }

  #join(key: string, kind: string | undefined): Group {
    const last = this.#lastGroups.get(key);
    const group = last && kind !== undefined && last.kind === kind ? last : new Group(kind, last?.ended);
    group.size++;
    this.#lastGroups.set(key, group);
    return group;
  }

  #leave(key: string, group: Group, outage: SlotgateError | undefined): void {
    // Only the last action to end counts, since a group that is never empty may have met an outage long ago.
    if (--group.size > 0) return;
    group.end(outage);
    if (this.#lastGroups.get(key) === group) this.#lastGroups.delete(key);
  }
}

function notSent({ code, reason, details }: SlotgateError): SlotgateError {
  const message = `it was not sent, because an earlier command on its key failed: ${details}`;
  return code === "UNAVAILABLE"
    ? new SlotgateError(code, reason, message)
    : new SlotgateError("ABORTED", undefined, message);
}

import { setTimeout as sleep } from "node:timers/promises";
import type { SlotgateError } from "../errors.js";

const MAX_WAIT_MS = 10_000;

/** Makes a call of a pass over all keys, and again when the caller's quota allows. So a quota only slows the pass. */
export async function withinQuota<Result>(call: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      const { retryAfterMs } = error as SlotgateError;
      if (!retryAfterMs || retryAfterMs > MAX_WAIT_MS) throw error;
      await sleep(retryAfterMs);
    }
  }
}

import type { Request, Response } from "./call.js";
import { afterDeleting, type SlotgateError } from "./errors.js";
import { now } from "./runtime.js";
import type { Transport } from "./transport.js";
import type { CallOptions } from "./types.js";
import type { Waits } from "./waits.js";

/** The cursor before the first page. */
export const START: Buffer = Buffer.alloc(0);

/** Names the method of a Client that reads one page. Only this package's adapters use it. */
export const scanPage = Symbol("scanPage");

/** Makes the calls that work a page at a time. */
export class Pages {
  constructor(
    private readonly transport: Transport,
    private readonly waits: Waits,
  ) {}

  scan(prefix: Buffer, cursor: Buffer, options: CallOptions): Promise<Response<"scan">> {
    return this.#call("scan", { prefix, cursor, limit: 0 }, options);
  }

  async deleteAll(prefix: Buffer, options: CallOptions): Promise<number> {
    let [cursor, total] = [START, 0];
    try {
      do {
        const page = await this.#call("deletePrefix", { prefix, cursor }, options);
        total += Number(page.deleted);
        cursor = page.cursor;
      } while (cursor.length > 0);
    } catch (error) {
      throw afterDeleting(total, error as SlotgateError);
    }
    return total;
  }

  /** Asks for a page, and again when the caller's quota allows, if that is within the page's time. */
  async #call<K extends "scan" | "deletePrefix">(kind: K, request: Request<K>, options: CallOptions) {
    let { timeoutMs = this.transport.settings.timeoutMs } = options;
    for (const deadline = now() + timeoutMs; ; timeoutMs = Math.max(deadline - now(), 1)) {
      try {
        return await this.transport.call(kind, request, { ...options, timeoutMs });
      } catch (error) {
        const { retryAfterMs } = error as SlotgateError;
        if (!retryAfterMs || now() + retryAfterMs >= deadline) throw error;
        await this.waits.sleep(retryAfterMs, options.signal);
      }
    }
  }
}

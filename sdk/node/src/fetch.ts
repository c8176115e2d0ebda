import * as check from "./arguments.js";
import { SlotgateError } from "./errors.js";
import type { Transport } from "./transport.js";
import type { Data, TtlOptions } from "./types.js";
import { duration, ttl } from "./values.js";

/** A lease lasts as long as its call's timeout, within these bounds. */
const MIN_LEASE_MS = 10_000;
const MAX_LEASE_MS = 60_000;
/** Filling or releasing a lease has a timeout of its own, since other callers wait for it. */
const LEASE_END = { timeoutMs: 3000 };

const warned = new WeakSet<Transport>();

/** The part of `fetch` after a miss, which took `spentMs`: it waits for another caller's value, or stores its own. */
export async function fill(
  transport: Transport,
  key: Buffer,
  load: () => Data | Promise<Data>,
  options: TtlOptions,
  spentMs: number,
): Promise<Buffer> {
  const { signal, timeoutMs = transport.settings.timeoutMs } = options;
  const request = { key, leaseTtl: duration(Math.min(Math.max(timeoutMs, MIN_LEASE_MS), MAX_LEASE_MS)) };
  const response = await transport
    .call("getOrLease", request, { signal, timeoutMs: timeoutMs - spentMs })
    .catch((error: unknown) => allowOldServer(transport, error));
  if (response?.found) return response.value;
  const lease = response?.lease;
  try {
    const value = check.bytes("the result of load", await load());
    // It is idempotent, because the first send to arrive makes the condition false.
    const condition = lease ? { ifLease: lease } : { ifAbsent: true };
    await transport.call("set", { key, value, ttl: ttl(options), ...condition, idempotent: true }, LEASE_END);
    return value;
  } catch (error) {
    // If the release fails too, the lease expires.
    if (lease) await transport.call("releaseLease", { key, lease }, LEASE_END).catch(() => null);
    throw error;
  }
}

function allowOldServer(transport: Transport, error: unknown): undefined {
  if (!(error instanceof SlotgateError) || error.code !== "UNIMPLEMENTED") throw error;
  if (warned.has(transport)) return;
  warned.add(transport);
  process.emitWarning("slotgate: the server is too old for leases, so every caller that misses loads the value");
}

// The conformance driver of the Node library.
import dns from "node:dns";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const require = createRequire(`${import.meta.dirname}/../../../../sdk/node/package.json`);
const { Client, SlotgateError } = require("slotgate");
const { context, createTraceState, trace } = require("@opentelemetry/api");
const { AsyncLocalStorageContextManager } = require("@opentelemetry/context-async-hooks");

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

const systemLookup = dns.lookup;
dns.lookup = (host, options, done) => {
  if (!host.endsWith(".test")) return systemLookup(host, options, done);
  const lines = readFileSync(process.env.HOSTS_FILE, "utf8").split("\n");
  const found = lines
    .filter((line) => line.endsWith(` ${host}`))
    .map((line) => ({ address: line.split(" ")[0], family: 4 }));
  done(found.length > 0 ? null : new Error("no such host"), found);
};

class LoaderError extends Error {}

/** The loaders of one client's fetch_many calls. */
class Loaders {
  counts = { started: 0, running: 0, most: 0 };
  finish;
  #finished = new Promise((resolve) => (this.finish = resolve));

  async run(client, call, keys) {
    this.counts.started++;
    this.counts.most = Math.max(this.counts.most, ++this.counts.running);
    try {
      if (call.held) await this.#finished;
      await sleep(call.load_ms ?? 0);
      if (call.nested) await client.fetchMany(call.nested, (keys) => valuesOf("inner ", keys), { ttlMs: call.ttl_ms });
      if (call.load_fails) throw new LoaderError();
      return valuesOf(call.value, keys, call.omit);
    } finally {
      this.counts.running--;
    }
  }
}

function valuesOf(prefix, keys, omitted = []) {
  return new Map(keys.filter((key) => !omitted.includes(key)).map((key) => [key, bytes(prefix + key)]));
}

const clients = new Map();
const loaders = new Map();
const controllers = new Map();

const bytes = (value = "") => (Array.isArray(value) ? value.map((item) => bytes(item)) : Buffer.from(value, "latin1"));

function toJSON(value) {
  if (Array.isArray(value)) return value.map(toJSON);
  if (value instanceof SlotgateError) return { error: value.reason };
  if (typeof value === "bigint") return { integer: String(value) };
  return Buffer.isBuffer(value) ? value.toString("latin1") : (value ?? null);
}

function optionsOf(call) {
  const options = {
    signal: controllers.get(call.id).signal,
    eventual: call.eventual,
    partial: call.partial,
    local: call.skip_local ? false : undefined,
    ttlMs: call.op === "expire" ? undefined : call.ttl_ms,
    keepTtl: call.keep_ttl,
    ifAbsent: call.if_absent,
    ifPresent: call.if_present,
    ifEquals: call.if_equals === undefined ? undefined : bytes(call.if_equals),
    idempotent: call.idempotent,
    readOnly: call.read_only,
    atomic: call.atomic,
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

const operations = {
  open(_, call) {
    const client = new Client(call.target, {
      token: call.token,
      tokenFile: call.token_file,
      tls: call.ca_file && { ca: readFileSync(call.ca_file), certFile: call.cert_file, keyFile: call.key_file },
      timeoutMs: call.timeout_ms,
      localCacheBytes: call.local_cache,
      leases: !call.no_leases,
      failOpen: call.fail_open,
    });
    clients.set(call.client, client);
    loaders.set(client, new Loaders());
  },
  local_cache_stats: (client) => client.localCacheStats(),
  wait_ready: (client, _, options) => client.waitReady(options),
  close: (client) => client.close(),
  cancel(_, call) {
    controllers.get(call.call)?.abort();
    return true;
  },
  get: (client, { key }, options) => client.get(bytes(key), options),
  async await_change(client, { key, value }) {
    for (const end = performance.now() + 30_000; ;) {
      const found = toJSON(await client.get(bytes(key)));
      if (found !== value || performance.now() > end) return found;
    }
  },
  mget: (client, { keys = [] }, options) => client.mget(bytes(keys), options),
  async mget_with_ttl(client, { keys = [] }, options) {
    const items = await client.mgetWithTtl(bytes(keys), options);
    return items.map((item) => item && { value: toJSON(item.value), ttl_ms: item.ttlMs });
  },
  set: (client, { key, value, size }, options) =>
    client.set(bytes(key), size ? "x".repeat(size) : bytes(value), options),
  mset: (client, { entries = {} }, options) => client.mset(bytes(Object.entries(entries)), options),
  delete: (client, { keys = [] }, options) => client.delete(bytes(keys), options),
  expire: (client, { key, ttl_ms }, options) => client.expire(bytes(key), ttl_ms, options),
  persist: (client, { key }, options) => client.persist(bytes(key), options),
  increment: async (client, { key, delta }, options) =>
    String(await client.increment(bytes(key), delta && BigInt(delta), options)),
  eval: (client, { script, keys = [], args = [] }, options) => client.eval(script, bytes(keys), bytes(args), options),
  execute: (client, { commands = [] }, options) => client.execute(bytes(commands), options),
  delete_prefix: (client, { prefix }, options) => client.deletePrefix(bytes(prefix), options),
  async scan(client, { prefix }, options) {
    const keys = [];
    for await (const key of client.scan(bytes(prefix), options)) keys.push(key);
    return keys;
  },
  async fetch(client, call, options) {
    let loaded = false;
    const load = async () => {
      await sleep(call.load_ms ?? 0);
      if (call.load_fails) throw new LoaderError();
      loaded = true;
      return bytes(call.value);
    };
    return { value: toJSON(await client.fetch(bytes(call.key), load, options)), loaded };
  },
  async fetch_many(client, call, options) {
    const loads = [];
    const load = (keys) => {
      loads.push(keys.toSorted());
      return loaders.get(client).run(client, call, keys);
    };
    return { values: toJSON(await client.fetchMany(call.keys ?? [], load, options)), loads };
  },
  finish_loads: (client) => loaders.get(client).finish(),
  loaders: (client) => ({ ...loaders.get(client).counts, failed_open: client.failOpenLoads() }),
};

function contextOf({ traceparent, tracestate }) {
  if (!traceparent) return context.active();
  const [, traceId, spanId, flags] = traceparent.split("-");
  const span = { traceId, spanId, traceFlags: parseInt(flags, 16), traceState: createTraceState(tracestate) };
  return trace.setSpanContext(context.active(), span);
}

function describe(error) {
  const { message, reply } = error;
  if (error instanceof SlotgateError) return { code: error.code, reason: error.reason ?? "", message, reply };
  if (error instanceof LoaderError) return { code: "LOADER", reason: "", message };
  if (error instanceof TypeError || error instanceof RangeError)
    return { code: "INVALID_ARGUMENT", reason: "BAD_REQUEST", message };
  throw error;
}

async function run(call) {
  const { id, op, client } = call;
  controllers.set(id, new AbortController());
  try {
    const result = await context.with(contextOf(call), () =>
      operations[op](clients.get(client), call, optionsOf(call)),
    );
    console.log(JSON.stringify({ id, result: toJSON(result) }));
  } catch (error) {
    console.log(JSON.stringify({ id, error: describe(error) }));
  }
  controllers.delete(id);
}

for await (const line of createInterface({ input: process.stdin })) JSON.parse(line).forEach(run);

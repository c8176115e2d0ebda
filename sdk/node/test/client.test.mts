// What is particular to Node. The rules that all libraries share are tested in test/conformance.
import { randomUUID } from "node:crypto";
import { getEventListeners } from "node:events";
import { Client, SlotgateError } from "slotgate";
import { afterAll, expect, inject, test } from "vitest";

const PTTL = "return redis.call('PTTL', KEYS[1])";

const client = new Client(inject("target"), { timeoutMs: 30_000 });
afterAll(() => client.close());

test("a string is UTF-8, never base64", async () => {
  const key = randomUUID();
  await client.mset({ [`${key}user10`]: "ten", [`${key}é😀`]: "ü" });
  expect(await client.get(`${key}user11`)).toBeNull();
  expect(await client.get(`${key}é😀`)).toEqual(Buffer.from("ü"));
  expect(await client.get(new TextEncoder().encode(`${key}é😀`))).toEqual(Buffer.from("ü"));
});

test("false options do not clear the others", async () => {
  const key = randomUUID();
  expect(await client.set(key, "first", { ttlMs: 59_999.5, keepTtl: false, ifAbsent: true, ifPresent: false })).toBe(
    true,
  );
  expect(await client.set(key, "second", { ifAbsent: true, ifPresent: false, ifEquals: undefined })).toBe(false);
  expect(await client.eval(PTTL, [key])).toBeGreaterThan(30_000n);
});

test("a Buffer may be reused as soon as the call is made", async () => {
  const key = randomUUID();
  await client.set(key, "value");
  const buffer = Buffer.from(key);
  const calls = Promise.all([client.get(buffer), client.set(`${key}:copy`, buffer)]);
  buffer.fill(0);
  expect(String((await calls)[0])).toBe("value");
  expect(String(await client.get(`${key}:copy`))).toBe(key);
});

test("keys and values of many sizes share messages", async () => {
  const prefix = randomUUID();
  const entries = [0, 1, 91, 92, 127, 128, 16_347, 16_348, 16_384, 65_499].map(
    (size) => [prefix + "k".repeat(size), "v".repeat(size)] as const,
  );
  await client.mset(entries);
  const values = await Promise.all(
    entries.map(([key], index) => client.get(key, { eventual: false, timeoutMs: 30_000 * (index % 3 ? 1 : 2) })),
  );
  expect(values.map(String)).toEqual(entries.map(([, value]) => value));
});

test("mset takes a Map, and delete one key or several", async () => {
  const [a, b, c] = [randomUUID(), randomUUID(), randomUUID()];
  await client.mset(new Map([a, b, c].map((key) => [key, ""])));
  expect(await client.delete(a)).toBe(1);
  expect(await client.delete(new Set([a, b, c]))).toBe(2);
});

test("scripts take numbers and may be named", async () => {
  expect(String(await client.eval("return ARGV", [], [2n ** 63n, -1.5, "é"]))).toBe("9223372036854775808,-1.5,é");
  expect(await client.eval("return {{ok='OK'}, {double=0.5}, 0}")).toEqual(["OK", 0.5, 0n]);
  expect(await client.eval("echo", [], ["hello"], { named: true })).toEqual(Buffer.from("hello"));
});

test("an error has its code and reason", async () => {
  const error: unknown = await client.eval("return 1", ["a", "b"]).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(SlotgateError);
  expect(error).toMatchObject({ name: "SlotgateError", code: "INVALID_ARGUMENT", reason: "CROSS_SLOT" });
});

test("a command's error has the node's reply", async () => {
  const [error] = await client.execute([["INCRBY", randomUUID(), "x"]]);
  expect(error).toMatchObject({ reply: "ERR value is not an integer or out of range" });
});

test("command returns a reply, takes options after its words, and rejects with the command's error", async () => {
  const key = randomUUID();
  expect(await client.command("HSET", key, "age", 41)).toBe(1n);
  expect(await client.command("HGET", Buffer.from(key), Buffer.from("age"))).toEqual(Buffer.from("41"));
  expect(await client.command("HGET", key, "name", { idempotent: true })).toBeNull();
  await expect(client.command("INCR", key)).rejects.toMatchObject({ reason: "WRONG_TYPE" });
  await expect(client.command("TTL", key, { signal: AbortSignal.abort() })).rejects.toThrow("aborted");
});

test("the longest timeout is accepted", async () => {
  const options = { timeoutMs: 315_576_000_000_000 };
  expect(await Promise.all([client.get(randomUUID(), options), client.mget([], options)])).toEqual([null, []]);
});

test("an aborted signal sends nothing, and a call leaves no listener behind", async () => {
  const [key, { signal }] = [randomUUID(), new AbortController()];
  await expect(client.set(key, "v", { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: "CANCELLED" });
  expect(await client.get(key, { signal })).toBeNull();
  expect(getEventListeners(signal, "abort")).toEqual([]);
});

test("a loader that returns nothing releases the lease", async () => {
  const key = randomUUID();
  await expect(client.fetch(key, () => undefined as never)).rejects.toThrow("the result of load must be a string");
  expect(await client.eval(PTTL, [key])).toBe(-2n);
});

test.each<[keyof Client, unknown[], string]>([
  ["get", [undefined], "key must be a string or a Buffer, not undefined"],
  ["get", ["\ud800"], "lone surrogate"],
  ["get", ["k", { eventual: "no" }], "eventual must be true or false"],
  ["get", ["k", { local: 0 }], "local must be true or false"],
  ["get", ["k", { timeoutMs: 0 }], "timeoutMs must be positive"],
  ["get", ["k", new AbortController().signal], "options must be an object, not AbortSignal"],
  ["set", ["k", "v", new Date(0)], "options must be an object, not Date"],
  ["set", ["k", "v", Promise.resolve({ ifAbsent: true })], "options must be an object, not Promise"],
  ["mset", [Promise.resolve({ k: "v" })], "entries must be an object or a Map, not Promise"],
  ["mget", [["k"], { partial: 1 }], "partial must be true or false"],
  ["mgetWithTtl", [["k"], { partial: true }], 'unknown option "partial"'],
  ["waitReady", [500], "options must be an object, not number"],
  ["mget", ["key"], "keys must be an array, not string"],
  ["mget", [["a"], "b"], "options must be an object, not string"],
  ["set", ["k", 5], "value must be a string or a Buffer, not number"],
  ["set", ["k", "v", { if_absent: true }], 'unknown option "if_absent"'],
  ["set", ["k", "v", "EX", 60], "options must be an object, not string"],
  ["set", ["k", "v", { ttlMs: "60" }], "ttlMs must be a number of milliseconds"],
  ["set", ["k", "v", { ttlMs: NaN }], "ttlMs must be positive"],
  ["set", ["k", "v", { ifEquals: null }], "ifEquals must be a string or a Buffer, not null"],
  ["set", ["k", "v", { ttlMs: 1, keepTtl: true }], "either ttlMs or keepTtl"],
  ["set", ["k", "v", { ifAbsent: true, ifEquals: "" }], "at most one of"],
  ["mset", [["k", "v"]], "each entry must be an array"],
  ["delete", ["a", "b"], "options must be an object"],
  ["delete", ["a", Buffer.alloc(0)], "options must be an object"],
  ["expire", ["k"], "ttlMs must be a number of milliseconds, not undefined"],
  ["increment", ["k", 2 ** 53], "delta must be a safe integer or a bigint"],
  ["increment", ["k", 2n ** 63n], "delta must fit in 64 bits"],
  ["increment", ["k", 1, { idempotent: true }], 'unknown option "idempotent"'],
  ["eval", ["return 1", 1, "key"], "keys must be an array, not number"],
  ["execute", [["GET", "k"]], "each command must be an array, not string"],
  ["execute", [[["INCRBY", "k", 2 ** 53]]], "not an exact number"],
  ["command", [["GET", "k"]], "a word must be a string, a Buffer or a number, not an array"],
  ["command", ["GET", "k", { atomic: true }], 'unknown option "atomic"'],
  ["fetch", ["k", "value"], "load must be a function"],
  ["fetchMany", [["k"], {}], "load must be a function"],
  ["fetchMany", ["key", () => ({})], "keys must be an array, not string"],
])("%s refuses %o", async (method, args, message) => {
  await expect(Reflect.apply(client[method], client, args)).rejects.toThrow(message);
});

test.each<[string, object, string]>([
  ["localhost", {}, "target must be HOST:PORT"],
  ["redis://localhost:6379", {}, "target must be HOST:PORT"],
  ["localhost:1", { timeout: 5 }, 'unknown option "timeout"'],
  ["localhost:1", { localCacheBytes: "64MiB" }, "localCacheBytes must be a number"],
  ["localhost:1", { localCacheBytes: -1 }, "localCacheBytes must be a whole number"],
  ["localhost:1", { failOpen: true }, "failOpen must be a number"],
  ["localhost:1", { leases: "off" }, "leases must be true or false"],
  ["localhost:1", { token: "a\nb" }, "not printable ASCII"],
  ["localhost:1", { token: "a", tokenFile: "token" }, "either token or tokenFile"],
  ["localhost:1", { tokenFile: "none" }, "ENOENT"],
  ["localhost:1", { tokenFile: "/dev/null" }, "is empty"],
  ["localhost:1", { tls: { certFile: "tls.crt" } }, "both certFile and keyFile"],
  ["localhost:1", { tls: { ca: "ca.pem" } }, "tls.ca must be PEM text"],
  ["localhost:1", { tls: { rejectUnauthorized: false } }, 'unknown option "rejectUnauthorized"'],
])("a client of %s refuses %o", (target, options, message) => {
  expect(() => new Client(target, options)).toThrow(message);
});

test("a refused target is not repeated, since it may hold a password", () => {
  expect(() => new Client("redis://:secret@localhost:6379")).toThrow(/unix:\/\/\/PATH$/);
  expect(() => new Client("unix:///redis.sock?password=secret")).toThrow(/unix:\/\/\/PATH$/);
});

// Runs @keyv/redis and our stores on one cluster. install.test.mts runs this file again, with Keyv 6.
import { randomUUID } from "node:crypto";
import * as original from "@keyv/redis";
import { createCache } from "cache-manager";
import * as keyvModule from "keyv";
import type { Client } from "slotgate";
import KeyvSlotgate from "slotgate/keyv";
import * as ours from "slotgate/keyv-redis";
import { startServer } from "slotgate/testing";
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";

const { Keyv } = keyvModule;
type Keyv = keyvModule.Keyv;
const isKeyv6 = "KeyvBridgeAdapter" in keyvModule;
const NO_SERVER = `unix://${import.meta.dirname}/none.sock`;

// It has a cluster of its own, because `clear` without a namespace would remove the keys of other tests.
const server = await startServer();
const client = server.connect({ timeoutMs: 30_000 });
const cluster = await original
  .createCluster({ rootNodes: server.seeds.map((seed) => ({ url: `redis://${seed}` })) })
  .setMaxListeners(0)
  .connect();
afterAll(() => cluster.close().finally(server.stop));
beforeEach(async () => void (await client.delete(await storedKeys())));

/** Builds a Keyv from either module, which is given its own kind of connection. */
type Build = (module: typeof ours, connection: Client) => Keyv;
const both = (build: Build) => [build(original as never, cluster as never), build(ours, client)] as const;

async function all<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}
const storedKeys = async () => (await all(client.scan())).sort(Buffer.compare);
const entriesOf = async (keyv: Keyv) => new Map<string, unknown>(await all(keyv.iterator!(undefined)));

const VALUES = new Map<string, unknown>([
  ["price", 7.5],
  ["ns:already", "text"],
  ["é😀 [*]", ":begins with a colon"],
  ["{tag}%", Buffer.from([0, 255])],
  ["a::b", { nested: [1, null, "ü"], bytes: Buffer.from("hi") }],
  ["null", null],
  ["false", false],
  ["empty", ""],
  ["large", "x".repeat(100_000)],
  ...(isKeyv6 ? [["bigint", 2n ** 70n] as const] : []),
]);

describe.each<[string, Build]>([
  ["the defaults", (m, c) => new Keyv(new m.default(c))],
  ["a namespace", (m, c) => new Keyv({ store: new m.default(c), namespace: "ns" })],
  ["a namespace with colons", (m, c) => new Keyv({ store: new m.default(c), namespace: "a::b%:" })],
  ["the store's namespace", (m, c) => new Keyv(new m.default(c, { namespace: "ns" }))],
  ["no key prefix", (m, c) => new Keyv(new m.default(c), { namespace: "ns", useKeyPrefix: false })],
  ["keyPrefixSeparator", (m, c) => m.createKeyv(c, { namespace: "ns", keyPrefixSeparator: "/" })],
  ["namespaceSeparator", (m, c) => m.createKeyv(c, { namespace: "ns", namespaceSeparator: "" })],
  ["createKeyv", (m, c) => m.createKeyv(c)],
  ["createKeyv and a namespace", (m, c) => m.createKeyv(c, { namespace: "ns" })],
  ["createKeyvNonBlocking", (m, c) => m.createKeyvNonBlocking(c, { namespace: "ns" })],
  ["noNamespaceAffectsAll", (m, c) => m.createKeyv(c, { noNamespaceAffectsAll: true })],
])("with %s", (_, build) => {
  test("each reads, overwrites and deletes what the other wrote", async () => {
    const pair = both(build);
    for (const [writer, reader] of [pair, pair.toReversed()] as [Keyv, Keyv][]) {
      for (const [key, value] of VALUES) {
        await writer.set(key, value);
        expect([await reader.get(key), await reader.has(key)]).toEqual([value, true]);
        await reader.set(key, "new");
        expect(await writer.get(key)).toBe("new");
        expect(await reader.delete(key)).toBe(true);
        expect([await writer.get(key), await reader.has(key), await reader.delete(key)]).toEqual([
          undefined,
          false,
          false,
        ]);
      }
    }
  });

  test("batches, TTLs, the iterator and clear have the same results and leave the same keys", async () => {
    async function observe(writer: Keyv, user: Keyv) {
      const keys = [...VALUES.keys(), "missing"];
      await client.mset({ "other::key": '{"value":1}' });
      await client.execute(["hash", "ns::hash"].map((key) => ["HSET", key, "field", 1]));
      await writer.setMany([...VALUES].map(([key, value], index) => ({ key, value, ttl: index * 600_000 })));
      const stored = await storedKeys();
      const ttls = await client.execute(stored.map((key) => ["TTL", key]));
      const seen = {
        stored: stored.map((key, index) => [String(key), Math.ceil(Number(ttls[index]) / 600)]),
        values: await user.getMany(keys),
        has: await user.hasMany(keys),
        entries: await entriesOf(user),
        deleted: [await user.deleteMany(["price", "missing"]), await user.deleteMany(["missing"])],
      };
      await user.clear();
      return { ...seen, left: (await storedKeys()).map(String) };
    }
    const [theirs, mine] = both(build);
    const expected = await observe(theirs, theirs);
    expect(expected.values).toContain(7.5);
    expect(await observe(theirs, mine)).toEqual(expected);
    expect(await observe(mine, theirs)).toEqual(expected);
  });
});

test("it has the exports of @keyv/redis", () => {
  expect(Object.keys(ours)).toEqual(expect.arrayContaining(Object.keys(original)));
  expect(ours.RedisErrorMessages).toEqual(original.RedisErrorMessages);
  expect(ours.createKeyv(client)).toBeInstanceOf(Keyv);
  expect(ours.createKeyv(client).store).toBeInstanceOf(ours.default);
});

test("it takes each form of connection, and connects again after disconnect", async () => {
  const [url, timeoutMs] = [server.target, 30_000];
  for (const connect of [url, { url }, { rootNodes: [{ url }] }]) {
    const [keyv, value] = [ours.createKeyv(connect, { timeoutMs, throwOnErrors: true }), randomUUID()];
    const written = keyv.store.set("key", JSON.stringify({ value }));
    await keyv.disconnect();
    expect([await written, await keyv.get("key")]).toEqual([true, value]);
    await keyv.disconnect();
  }
  expect(() => ours.createKeyv("redis://localhost:6379")).toThrow("target must be HOST:PORT");
  expect(() => ours.createKeyv(client, { localCacheBytes: 1 })).toThrow("cannot apply to a Client");
  expect(() => ours.createSentinel()).toThrow("--sentinel-primary");
});

test("calls on one key keep their order without being awaited", async () => {
  const store = new ours.default(client);
  const calls = [store.set("key", "x".repeat(2_000_000)), store.set("key", "last"), store.get("key")];
  expect(await Promise.all(calls)).toEqual([true, true, "last"]);
});

test.each([false, true])("with throwOnErrors %s, a failed read ends as with @keyv/redis", async (throwOnErrors) => {
  await client.command("HSET", "hash", "field", 1);
  const outcomes = both((m, c) => m.createKeyv(c, { throwOnErrors })).map(async (keyv) => {
    let errors = 0;
    keyv.on("error", () => errors++);
    return { result: await keyv.get("hash").catch(() => "thrown"), errors };
  });
  const [expected, actual] = await Promise.all(outcomes);
  expect(actual).toEqual(expected);
  expect(actual?.errors).toBe(1);
});

test("without a server the store throws the error of @keyv/redis, unless it is non-blocking", async () => {
  const [store, keyv] = [
    new ours.default(NO_SERVER, { timeoutMs: 200 }),
    ours.createKeyvNonBlocking(NO_SERVER, { timeoutMs: 200 }),
  ];
  onTestFinished(async () => void (await Promise.all([store.disconnect(), keyv.disconnect()])));
  const errors: unknown[] = [];
  keyv.on("error", (error) => errors.push(error));
  await expect
    .poll(() => store.get("key").catch((error: unknown) => error), { timeout: 30_000 })
    .toMatchObject({ message: ours.RedisErrorMessages.RedisClientNotConnectedThrown, cause: { code: "UNAVAILABLE" } });
  expect([await keyv.getMany(["key"]), await keyv.set("key", 1), errors.length]).toEqual([[undefined], false, 2]);
});

test("slotgate/keyv keeps its released keys, and clears only its namespace", async () => {
  await client.mset({ "ns::ns:old": '{"value":1}', "::old": '{"value":2}', "nsx::key": '{"value":3}' });
  const keyv = new Keyv({ store: new KeyvSlotgate(client), namespace: "ns" });
  const bare = new Keyv({ store: new KeyvSlotgate(client), namespace: undefined });
  const old = isKeyv6 ? "ns:old" : "old"; // Keyv 5 adds the namespace once more.
  expect([await keyv.get(old), await bare.get("old")]).toEqual([1, 2]);
  expect(await keyv.setMany([{ key: "a", value: 4, ttl: 600_000 }])).toEqual([true]);
  expect(await client.command("TTL", isKeyv6 ? "ns::a" : "ns::ns:a")).toSatisfy((ttl) => ttl > 500 && ttl <= 600);
  expect(await entriesOf(keyv)).toEqual(new Map(Object.entries({ [old]: 1, a: 4 })));
  expect(await keyv.deleteMany(["a", "missing"])).toEqual(isKeyv6 ? [true, false] : false);
  await keyv.clear();
  expect((await storedKeys()).map(String)).toEqual(["::old", "nsx::key"]);
});

test.each<[string, () => readonly [Keyv, Keyv]]>([
  ["slotgate/keyv-redis", () => both((m, c) => m.createKeyv(c, { namespace: "ns" }))],
  ["slotgate/keyv", () => [original.createKeyv(cluster as never, { namespace: "ns" }), slotgateKeyv()]],
])("under cache-manager, %s shares entries with @keyv/redis", async (_, build) => {
  const caches = build().map((keyv) => createCache({ stores: [keyv], ttl: 600_000 }));
  for (const [a, b] of [caches, caches.toReversed()] as [(typeof caches)[0], (typeof caches)[0]][]) {
    expect(await a.wrap("wrapped", () => ({ id: 1 }))).toEqual({ id: 1 });
    expect(await b.get("wrapped")).toEqual({ id: 1 });
    // cache-manager 7 reads expiry times in a way that only Keyv 5 has.
    if (!isKeyv6)
      expect([await b.wrap("wrapped", () => 2), await b.ttl("wrapped")]).toEqual([{ id: 1 }, await a.ttl("wrapped")]);
    await a.mset(["x", "y", "z"].map((key) => ({ key, value: key })));
    await b.set("x", "new");
    await b.mdel(["y"]);
    expect(await a.mget(["x", "y", "z"])).toEqual(["new", undefined, "z"]);
    await b.clear();
    expect(await storedKeys()).toEqual([]);
  }
});

function slotgateKeyv(): Keyv {
  return new Keyv({ store: new KeyvSlotgate(client), namespace: "ns", useKeyPrefix: false });
}

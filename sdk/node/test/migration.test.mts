// Checks the migration table of docs/migrating.md: each ioredis call and its replacement have the same effect.
import { randomUUID } from "node:crypto";
import { Cluster, type ClusterOptions } from "ioredis";
import { Client } from "slotgate";
import { afterAll, expect, inject, test } from "vitest";

// The compiler checks the names of the settings in the table.
const settings = {
  maxRedirections: 16,
  slotsRefreshInterval: 5000,
  scaleReads: "master",
  natMap: {},
  enableAutoPipelining: true,
  redisOptions: {
    commandTimeout: 30_000,
    connectTimeout: 30_000,
    username: undefined,
    password: undefined,
    tls: undefined,
    connectionName: "test",
  },
} satisfies ClusterOptions;

const redis = new Cluster(
  inject("seeds").map((seed) => `redis://${seed}`),
  settings,
);
const client = new Client(inject("target"), { timeoutMs: 30_000 });
afterAll(() => {
  redis.disconnect();
  client.close();
});

const APPEND = "return redis.call('APPEND', KEYS[1], ARGV[1])";

type Action = (key: string) => Promise<unknown>;

test.each<[string, Action, Action]>([
  ["set", (k) => redis.set(k, "2"), (k) => client.set(k, "2")],
  ["set PX", (k) => redis.set(k, "2", "PX", 600_000), (k) => client.set(k, "2", { ttlMs: 600_000 })],
  ["set NX", (k) => redis.set(k, "2", "NX"), (k) => client.set(k, "2", { ifAbsent: true })],
  ["set XX", (k) => redis.set(k, "2", "XX"), (k) => client.set(k, "2", { ifPresent: true })],
  ["set KEEPTTL", (k) => redis.set(k, "2", "KEEPTTL"), (k) => client.set(k, "2", { keepTtl: true })],
  ["mset", (k) => redis.mset({ [k]: "2" }), (k) => client.mset({ [k]: "2" })],
  ["del", (k) => redis.del(k), (k) => client.delete(k)],
  ["incrby", (k) => redis.incrby(k, 5), (k) => client.increment(k, 5)],
  ["pexpire", (k) => redis.pexpire(k, 600_000), (k) => client.expire(k, 600_000)],
  ["persist", (k) => redis.persist(k), (k) => client.persist(k)],
  ["eval", (k) => redis.eval(APPEND, 1, k, "x"), (k) => client.eval(APPEND, [k], ["x"])],
  [
    "pipeline",
    (k) => redis.pipeline().incr(k).append(k, "x").exec(),
    (k) =>
      client.execute([
        ["INCR", k],
        ["APPEND", k, "x"],
      ]),
  ],
  [
    "multi",
    (k) => redis.multi().incr(k).append(k, "x").exec(),
    (k) =>
      client.execute(
        [
          ["INCR", k],
          ["APPEND", k, "x"],
        ],
        { atomic: true },
      ),
  ],
])("%s", async (_, theirs, ours) => {
  async function effect(action: Action, exists: boolean) {
    const key = randomUUID();
    if (exists) await redis.set(key, "1", "EX", 6000);
    await action(key);
    expect(await client.get(key)).toEqual(await redis.getBuffer(key));
    const ttl = await redis.ttl(key);
    return [await redis.get(key), ttl < 0 ? ttl : Math.ceil(ttl / 600)];
  }
  for (const exists of [true, false]) expect(await effect(ours, exists)).toEqual(await effect(theirs, exists));
});

test("mget crosses slots only through slotgate", async () => {
  await expect(redis.mget("a", "b")).rejects.toThrow("same slot");
  expect(await client.mget(["a", "b"])).toHaveLength(2);
});

test("scan covers what scanStream finds on all primaries", async () => {
  const prefix = randomUUID();
  await client.mset(Array.from({ length: 20 }, (_, number) => [`${prefix}${number}`, ""] as const));
  const pages = await Promise.all(
    redis.nodes("master").map((node) => node.scanStream({ match: `${prefix}*` }).toArray()),
  );
  const keys = new Set<string>();
  for await (const key of client.scan(prefix)) keys.add(key.toString());
  expect(keys).toEqual(new Set(pages.flat(2)));
  expect(keys.size).toBe(20);
});

// Compares slotgate/ioredis with ioredis on a real node. install.test.mts runs this file again, with ioredis 5.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as ioredis from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { Client } from "slotgate";
import DefaultExport, { Cluster, Redis, type RedisOptions, ReplyError } from "slotgate/ioredis";
import { afterAll, describe, expect, inject, onTestFinished, test } from "vitest";

const isIoredis6 = "setReplyContext" in ioredis.Command.prototype;
const target = inject("target");
const client = new Client(target, { timeoutMs: 30_000 });
const cluster = new ioredis.Cluster(inject("seeds").map((seed) => `redis://${seed}`));
afterAll(() => Promise.all([client.close(), cluster.quit()]));

/** The keys of a comparison are in the slot of this tag, and this is the address of their node. */
const TAG = "{ioredis}";
const slot = await cluster.cluster("KEYSLOT", TAG);
const [host, port] = (await cluster.cluster("SLOTS")).find(([first, last]) => first <= slot && slot <= last)![2]!;

function open(options: RedisOptions = {}, address = target): Redis {
  const redis = new Redis(address, { timeoutMs: 30_000, ...options });
  onTestFinished(() => redis.disconnect());
  return redis;
}

/** Makes errors comparable by their class and message. The server wraps a script, which changes where it fails. */
function plain(value: unknown): unknown {
  if (value instanceof Error) {
    return {
      isReplyError: value instanceof ReplyError,
      message: value.message.replace(/( script: | user_script:).*/, ""),
    };
  }
  return Array.isArray(value) ? value.map(plain) : value;
}

/** Returns what an action gives with the real client and with ours, each time on no keys. */
async function compare(action: (redis: ioredis.Redis) => Promise<unknown>, options: RedisOptions = {}) {
  const prefixed = { keyPrefix: TAG, ...options };
  const real = new ioredis.Redis({ host, port, ...(prefixed as object) });
  onTestFinished(() => real.disconnect());
  const results = [];
  await once(real, "ready"); // Before that, ioredis 5 lets MULTI overtake other commands.
  for (const redis of [real, open(prefixed)]) {
    await client.deletePrefix(TAG);
    results.push(plain(await action(redis).catch((error: unknown) => error)));
  }
  expect(results[1]).toEqual(results[0]);
  return results[1];
}

const round = (value: unknown): unknown => {
  if (Array.isArray(value)) return value.map(round);
  return Number.isFinite(Number(value ?? NaN)) ? [typeof value, Number(value).toPrecision(2)] : value;
};
const sort = (value: unknown) => (Array.isArray(value) ? value.toSorted() : value);

const COMMANDS = readFileSync(join(import.meta.dirname, "ioredis-commands.txt"), "utf8")
  .split("\n")
  .filter((line) => line && !line.startsWith("#"))
  .flatMap((line) => line.split("; "))
  .map((text) => {
    const [name = "", ...args] = text.replace(/^[~≈]/, "").split(" ");
    // ioredis 5 does not give keyPrefix to the key of a subcommand.
    if (!isIoredis6 && ["object", "xgroup", "xinfo"].includes(name)) args[1] = TAG + args[1];
    const normalize = { "~": sort, "≈": round }[text.charAt(0)] ?? ((value: unknown) => value);
    return {
      text,
      name,
      args: args.map((arg) => arg.replaceAll("_", arg.startsWith("return") ? " " : "_")),
      normalize,
    };
  });

function invoke(commander: object, method: string, args: unknown[]): Promise<unknown> {
  return Reflect.apply(Reflect.get(commander, method), commander, args);
}

describe("replies and errors are those of ioredis", () => {
  test.each<[string, string, RedisOptions]>([
    ["as strings", "", {}],
    ["as Buffers", "Buffer", {}],
    ["with stringNumbers", "", { stringNumbers: true }],
    ...(isIoredis6 ? [["as RESP3", "", { replyMapping: "resp3" }] satisfies [string, string, RedisOptions]] : []),
  ])("%s", async (_, suffix, options) => {
    expect(COMMANDS.length).toBeGreaterThan(350);
    await compare(async (redis) => {
      const replies = [];
      for (const { text, name, args, normalize } of COMMANDS) {
        replies.push([text, await invoke(redis, name + suffix, args).then(normalize, plain)]);
      }
      return replies;
    }, options);
  });

  // A real transaction is discarded by a wrong number of arguments, and ours takes only commands on keys.
  const inTransaction = COMMANDS.slice(
    0,
    COMMANDS.findIndex(({ name }) => name === "eval"),
  ).filter(({ text }) => {
    return !["mset s", "get", "get a b", "mget", "del", "exists", "expire s", "hset h a", "hget h"].includes(text);
  });
  test.each([
    ["pipeline", COMMANDS],
    ["multi", inTransaction],
  ] as const)("in a %s", async (method, commands) => {
    const results = await compare(async (redis) => {
      const results = await redis[method](commands.map(({ name, args }) => [name, ...args])).exec();
      return commands.map(({ text, normalize }, index) => {
        const [error, reply] = results![index]!;
        return [text, error ?? normalize(reply)];
      });
    });
    expect(results).toHaveLength(commands.length);
  });

  const define = (redis: ioredis.Redis) => {
    redis.defineCommand("push", { numberOfKeys: 1, lua: "return redis.call('RPUSH', KEYS[1], ARGV[1])" });
    redis.defineCommand("dynamic", { lua: "return {KEYS, ARGV}", readOnly: true });
    return redis;
  };
  test.each<[string, (redis: ioredis.Redis) => Promise<unknown>]>([
    ["objects and Maps", (r) => Promise.all([r.hset("h", { a: 1 }), r.mset(new Map([["b", 2]])), r.mget(["b", "h"])])],
    ["bytes", (r) => r.set(Buffer.from([255]), Buffer.from([0, 254])).then(() => r.getBuffer(Buffer.from([255])))],
    ["odd values", (r) => r.rpush("l", "", null as never, 1.5, "\ud800").then(() => r.lrange("l", 0, -1))],
    ["call", (r) => Promise.all([r.call("SET", "k", 1), r.call("GET", "k"), r.callBuffer("Get", ["k"])])],
    ["callbacks", (r) => new Promise((done) => void r.incr("n", (...args) => done(args)))],
    ["an error's command", (r) => r.incrby("n", "x").catch((error) => error.command)],
    [
      "defineCommand",
      (r) => Promise.all([invoke(define(r), "push", ["l", 1]), invoke(r, "dynamicBuffer", [1, "k", 2])]),
    ],
    [
      "scripts in a pipeline",
      (r) =>
        define(r)
          .pipeline([
            ["push", "l", 1],
            ["lpop", "l"],
            ["push", "l", 2],
          ])
          .exec(),
    ],
    ["an empty pipeline and transaction", (r) => Promise.all([r.pipeline().exec(), r.multi().exec()])],
    [
      "a transaction in a pipeline",
      (r) => r.pipeline([["incr", "n"], ["multi"], ["incr", "n"], ["hgetall", "h"], ["exec"]]).exec(),
    ],
    ["an inline transaction", (r) => Promise.all([r.multi({ pipeline: false }), r.incr("n"), r.exec(), r.get("n")])],
    ["discard", (r) => Promise.all([r.multi({ pipeline: false }), r.incr("n"), r.discard(), r.get("n")])],
    ["hscanStream", (r) => r.hset("h", { a: 1, b: 2 }).then(() => r.hscanStream("h", { match: "a" }).toArray())],
    ["quit", (r) => r.ping().then(() => Promise.all([r.incr("n"), r.quit(), once(r, "end").then(() => r.status)]))],
    ["a command after the end", (r) => Promise.all([r.quit(), once(r, "end")]).then(() => r.get("k"))],
  ])("for %s", async (_, action) => {
    expect(await compare(action)).toBeDefined();
  });

  test("for patterns", async () => {
    const keys = ["a", "ab", "abc", "a*", "a?c", "a[b]", "a\\", "a\nb", "aéb", "a-", "a^", "b", "ba", "aXbXb", "a]"];
    const patterns = String.raw`* a a* *b a?c a\?c a\** a[bx]* a[^b]* [a-b] [b-a]? a??b a?b a\[* a[\]] a[ a[b a[] a[^] a\ a\\ *b*b a**c a[-] a[*-a] a[a-] .*`;
    await compare(async (redis) => {
      await redis.mset(keys.flatMap((key) => [key, ""]));
      await redis.hset("abh", "f", "v");
      const found = patterns.split(" ").map(async (pattern) => {
        const scanned = await redis.scanStream({ match: TAG + pattern, type: "string", count: 1000 }).toArray();
        return [pattern, sort(await redis.keys(TAG + pattern)), sort(scanned.flat())];
      });
      return Promise.all(found);
    });
  });
});

test("MGET, DEL, EXISTS, UNLINK, pipelines, KEYS and SCAN cover all slots", async () => {
  const [redis, prefix] = [open(), randomUUID()];
  const keys = Array.from({ length: 5000 }, (_, index) => `${prefix}:${index}`);
  const written = await redis.pipeline(keys.map((key) => ["set", key, key])).exec();
  expect(written).toEqual(keys.map(() => [null, "OK"]));
  expect(await redis.mget(keys)).toEqual(keys);
  expect(await redis.keys(`${prefix}:*7`)).toHaveLength(500);
  const scanned = new Set<string>();
  let [cursor, pages] = [0, 0];
  do {
    const [next, page] = await redis.scan(cursor, "MATCH", `${prefix}:*`);
    page.forEach((key) => scanned.add(key));
    [cursor, pages] = [Number(next), pages + 1];
  } while (cursor !== 0);
  expect([scanned.size, pages > 1]).toEqual([5000, true]);
  await expect(redis.scan(123)).rejects.toThrow("invalid cursor");
  expect([await redis.exists(keys), await redis.unlink(keys.slice(0, 9)), await redis.del(keys)]).toEqual([
    5000, 9, 4991,
  ]);
});

test("commands on one key keep their order without being awaited, and a refused one fails alone", async () => {
  const [redis, key] = [open(), randomUUID()];
  const calls = [
    redis.set(key, "x".repeat(2_000_000)),
    redis.set(key, "1"),
    redis.call("NOSUCHCOMMAND", key).catch((error: unknown) => error instanceof ReplyError),
    redis.incr(key),
    redis.get(key),
    redis.eval("return redis.call('INCR', KEYS[1])", 1, key),
    redis.mget(key, "none"),
    redis.del(key),
    redis.exists(key),
  ];
  expect(await Promise.all(calls)).toEqual(["OK", "OK", true, 2, "2", 3, ["3", null], 1, 0]);
  const counts = Array.from({ length: 1000 }, (_, index) => index + 1);
  expect(await Promise.all(counts.map(() => redis.incr(key)))).toEqual(counts);
});

test.each<[string, (redis: Redis) => Promise<unknown>]>([
  ["Keep ioredis for messaging", (r) => r.subscribe("news")],
  ["Keep ioredis for messaging", (r) => r.publish("news", "")],
  ["Poll", (r) => r.blpop("list", 0)],
  ["Poll", (r) => r.xread("BLOCK", 0, "STREAMS", "stream", "$")],
  ["Lua script", (r) => r.watch("key")],
  ["deletePrefix", (r) => r.flushdb()],
  ["--seeds", (r) => r.select(1)],
  ["status page", (r) => r.monitor()],
  ["hash tag", (r) => r.multi().set("a", 1).set("b", 1).exec()],
  ["hash tag", (r) => r.mset("a", 1, "b", 1)],
  ["hash tag", (r) => r.eval("return 1", 2, "a", "b")],
  [
    "into the script",
    (r) =>
      r
        .multi()
        .eval("return 1", 0)
        .exec()
        .catch((e) => Promise.reject(e.previousErrors[0])),
  ],
  ["EXECABORT", (r) => r.multi().set("a", 1).call("NOSUCHCOMMAND", "a").exec()],
])("what cannot work fails at once with %j", async (advice, action) => {
  const error = await action(open()).catch((error: unknown) => error);
  expect(plain(error)).toEqual({ isReplyError: true, message: expect.stringContaining(advice) });
});

test("GET and MGET use the local cache, which sees the client's own commands", async () => {
  const [redis, key] = [open({ localCacheBytes: 1 << 20 }), randomUUID()];
  await redis.set(key, 1);
  const hits = () => redis.mget(key).then(() => redis.get(key).then(() => redis.slotgate.localCacheStats().hits));
  await expect.poll(hits, { timeout: 30_000 }).toBeGreaterThan(1);
  expect(await Promise.all([redis.incr(key), redis.get(key)])).toEqual([2, "2"]);
});

test("it takes the arguments of ioredis's constructors, or a Client that it leaves open", async () => {
  const address = { host: "127.0.0.1", port: Number(target.split(":")[1]) };
  const options = { commandTimeout: 30_000, keyPrefix: randomUUID(), enableAutoPipelining: true };
  const clients = [
    new DefaultExport(client, options),
    new Redis({ ...address, ...options }),
    new Redis(address.port, address.host, options),
    new Cluster([address], { redisOptions: options }),
    new Redis.Cluster([target], options),
    Redis.createClient(target, options),
    open({ ...options, lazyConnect: true }).duplicate(),
  ];
  for (const [index, redis] of clients.entries()) {
    expect(redis).toBeInstanceOf(ioredis.Redis);
    expect(await redis.multi().incr("n").exec()).toEqual([[null, index + 1]]);
    await redis.quit();
  }
  expect(String(await client.get(`${options.keyPrefix}n`))).toBe("7");
  expect(() => new Redis(target, { db: 1, lazyConnect: true })).toThrow("--seeds");
  expect(() => new Redis({ lazyConnect: true })).toThrow("address of a slotgate server");
});

/** Starts a proxy to the server that can drop replies, and be stopped and started again. */
async function startProxy() {
  const directory = mkdtempSync(join(tmpdir(), "slotgate-"));
  const [path, sockets] = [join(directory, "proxy.sock"), new Set<Socket>()];
  const server = createServer((caller) => {
    const upstream = connect(Number(target.split(":")[1]), "127.0.0.1");
    for (const socket of [caller, upstream]) sockets.add(socket.on("error", () => undefined));
    caller.pipe(upstream).on("data", (data) => proxy.dropsReplies || caller.write(data));
  });
  const proxy = {
    target: `unix://${path}`,
    dropsReplies: false,
    start: () => once(server.listen(path), "listening"),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    stop: () => (server.close(), proxy.cut()),
  };
  onTestFinished(() => (proxy.stop(), rmSync(directory, { recursive: true })));
  await proxy.start();
  return proxy;
}

test("a write whose reply is lost is not sent again, nor is the command that waits for it", async () => {
  const [proxy, key] = [await startProxy(), randomUUID()];
  const redis = open({}, proxy.target);
  await redis.ping();
  proxy.dropsReplies = true;
  const outcomes = Promise.allSettled([redis.incr(key), redis.del(key), redis.ttl(`${key}:none`)]);
  await expect.poll(() => cluster.get(key), { timeout: 30_000 }).toBe("1");
  proxy.dropsReplies = false;
  proxy.cut();
  expect(await outcomes).toMatchObject([
    { reason: { reason: "OUTCOME_UNKNOWN" } },
    { reason: { code: "ABORTED" } },
    { value: -2 },
  ]);
  expect(await redis.get(key)).toBe("1");
});

test("the status and its events follow an outage, and connect works after the end", async () => {
  const proxy = await startProxy();
  const redis = open({ lazyConnect: true, timeoutMs: 300 }, proxy.target).on("error", () => undefined);
  const untilStatus = (status: string) => expect.poll(() => redis.status, { timeout: 30_000 }).toBe(status);
  const next = (event: string) => new Promise((resolve) => redis.once(event, resolve));
  expect(redis.status).toBe("wait");
  await Promise.all([next("ready"), redis.connect().catch(() => undefined)]);
  const failed = next("error");
  proxy.stop();
  await expect.poll(() => redis.get("k").catch((error) => error.code), { timeout: 30_000 }).toBe("UNAVAILABLE");
  expect([await failed, redis.status]).toMatchObject([{ code: "UNAVAILABLE" }, "reconnecting"]);
  await proxy.start();
  await untilStatus("ready");
  redis.disconnect();
  await next("end");
  await Promise.all([next("ready"), redis.connect().catch(() => undefined)]);
});

test.each([600, 0])("rate-limiter-flexible shares its counts with ioredis, for a duration of %i", async (duration) => {
  const [key, redis] = [randomUUID(), open()];
  await once(redis, "ready");
  const limiters = [cluster, redis].map((storeClient) => {
    return new RateLimiterRedis({ storeClient, points: 10, duration, rejectIfRedisNotReady: true });
  });
  for (const [a, b] of [limiters, limiters.toReversed()] as [RateLimiterRedis, RateLimiterRedis][]) {
    const outcomes = await Promise.allSettled(
      Array.from({ length: 30 }, (_, index) => (index % 2 ? a : b).consume(key)),
    );
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(10);
    await a.reward(key, 25);
    expect(await b.get(key)).toMatchObject({ consumedPoints: 5, remainingPoints: 5 });
    await b.block(key, 600);
    await expect(a.consume(key)).rejects.toMatchObject({ remainingPoints: 0 });
    expect([await a.delete(key), await b.get(key)]).toEqual([true, null]);
  }
});

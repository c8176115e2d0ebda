// What is particular to Node in cache-aside.
import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { getEventListeners } from "node:events";
import { Client } from "slotgate";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";

const connect = () => new Client(inject("target"), { timeoutMs: 30_000 });
const client = connect();
afterAll(() => client.close());

function deferred<Value = void>() {
  let resolve!: (value: Value) => void;
  return { promise: new Promise<Value>((settle) => (resolve = settle)), resolve };
}

/** Starts a fetch of a new key, and returns once its loader runs. `finish` gives that loader its value. */
async function startLoading(of = client) {
  const [key, started, value] = [randomUUID(), deferred(), deferred<string | null>()];
  const result = of.fetchMany([key], async () => {
    started.resolve();
    return { [key]: await value.promise };
  });
  await started.promise;
  return { key, result, finish: value.resolve };
}

/** A fetch that waits for another caller listens to its signal, while no call of it is in progress. */
async function startFollowing(key: string, of = client) {
  const controller = new AbortController();
  const result = of.fetch(key, () => "own", { signal: controller.signal });
  const listeners = () => getEventListeners(controller.signal, "abort");
  const [ofRead] = listeners();
  await expect.poll(() => listeners().some((each) => each !== ofRead), { timeout: 30_000, interval: 2 }).toBe(true);
  return { result, controller };
}

test("the loader gets the keys as they were spelled, and may return a Map or an object", async () => {
  const [text, bytes, absent] = [`${randomUUID()}é`, Buffer.from(`${randomUUID()}\xff`, "latin1"), randomUUID()];
  const values = await client.fetchMany(new Set([text, bytes, absent]), (keys) => {
    expect(keys).toEqual([text, bytes, absent]);
    expect(keys[1]).toBe(bytes);
    return new Map(keys.map((key, index) => [key, key === absent ? undefined : `v${index}`]));
  });
  expect(String(values)).toBe("v0,v1,");
  expect(String(await client.fetchMany([bytes, absent], () => ({ [absent]: "v2", extra: "x" })))).toBe("v1,v2");
});

test.each([
  [undefined, "the result of load must be an object or a Map"],
  [["v"], "each entry must be an array"],
  [{ k: 5 }, "a value from load must be a string or a Buffer"],
])("a loader that returns %o fails, and its lease is released", async (result, message) => {
  const key = randomUUID();
  await expect(client.fetchMany([key], () => result as never)).rejects.toThrow(message);
  expect(await client.execute([["EXISTS", key]])).toEqual([0n]);
});

test("callers that share a load get Buffers of their own", async () => {
  const leader = await startLoading();
  const follower = await startFollowing(leader.key);
  leader.finish("shared");
  (await leader.result)[0]?.fill(0);
  expect(String(await follower.result)).toBe("shared");
});

test("fetch runs its own loader if the load that it follows leaves the key out", async () => {
  const leader = await startLoading();
  const follower = await startFollowing(leader.key);
  leader.finish(null);
  expect(await Promise.all([leader.result, follower.result])).toEqual([[null], Buffer.from("own")]);
});

test("a follower ends by its signal, its timeout or close, while the loader still runs", async () => {
  const own = connect();
  const leader = await startLoading(own);
  const [first, second] = [await startFollowing(leader.key, own), await startFollowing(leader.key, own)];
  first.controller.abort();
  await expect(first.result).rejects.toMatchObject({ code: "CANCELLED" });
  expect(getEventListeners(first.controller.signal, "abort")).toEqual([]);
  const late = own.fetch(leader.key, () => "own", { timeoutMs: 50 });
  await expect(late).rejects.toMatchObject({ code: "DEADLINE_EXCEEDED" });
  await Promise.all([own.close(), expect(second.result).rejects.toThrow("the client is closed")]);
  leader.finish("v");
  await expect(leader.result).rejects.toThrow("the client is closed");
});

test("a loader runs in its caller's context, also when it takes over from another", async () => {
  const [key, storage] = [randomUUID(), new AsyncLocalStorage<string>()];
  onTestFinished(() => storage.disable());
  const load = () => (storage.getStore() === "first" ? Promise.reject(new Error("failed")) : storage.getStore()!);
  const first = storage.run("first", () => client.fetch(key, load)).catch(() => "second");
  const second = storage.run("second", () => client.fetch(key, load));
  expect(String(await Promise.all([first, second]))).toBe("second,second");
});

test("a fetch is nested in a loader of another client, also after a timer", async () => {
  const [key, other] = [randomUUID(), connect()];
  onTestFinished(() => other.close());
  const value = await client.fetch(key, async () => {
    await new Promise(setImmediate);
    return `outer ${await other.fetch(key, () => "inner")}`;
  });
  expect(String([value, await client.get(key)])).toBe("outer inner,outer inner");
});

test("work that outlasts its loader is not nested", async () => {
  const [leader, loaded] = [await startLoading(), deferred()];
  let follower!: ReturnType<typeof startFollowing>;
  await client.fetch(randomUUID(), () => {
    follower = loaded.promise.then(() => startFollowing(leader.key));
    return "v";
  });
  loaded.resolve();
  const { result } = await follower;
  leader.finish("shared");
  expect(String(await result)).toBe("shared");
});

test("a batch of several MiB is stored", async () => {
  const keys = Array.from({ length: 12 }, () => randomUUID());
  await client.fetchMany(keys, (missing) => missing.map((key) => [key, Buffer.alloc(400_000)] as const));
  expect(await client.execute(keys.map((key) => ["STRLEN", key]))).toEqual(keys.map(() => 400_000n));
  await client.delete(keys);
});

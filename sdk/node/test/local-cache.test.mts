// What is particular to Node in the local cache.
import { randomUUID } from "node:crypto";
import { getEventListeners } from "node:events";
import Keyv from "keyv";
import { Client } from "slotgate";
import KeyvSlotgate from "slotgate/keyv";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";

const OPTIONS = { timeoutMs: 30_000, localCacheBytes: 1 << 20 };
const [client, other] = [new Client(inject("target"), OPTIONS), new Client(inject("target"), { timeoutMs: 30_000 })];
afterAll(() => Promise.all([client.close(), other.close()]));

/** Repeats a read until it is a hit, and returns its result. */
async function hit<Result>(read: () => Promise<Result>, of = client): Promise<Result> {
  for (;;) {
    const { misses } = of.localCacheStats();
    const result = await read();
    if (of.localCacheStats().misses === misses) return result;
  }
}

test("each hit is a Buffer of its own, with every byte intact", async () => {
  const [key, value] = [randomUUID(), Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))];
  await client.set(key, value);
  (await client.get(key))?.fill(0);
  (await hit(() => client.get(key)))?.fill(0);
  const [first, second] = await hit(() => client.mget([key, key]));
  first?.fill(0);
  expect(second).toEqual(value);
});

test("text and its UTF-8 are one key, and other bytes are not", async () => {
  const prefix = randomUUID();
  const withBytes = (...bytes: number[]) => Buffer.from([...Buffer.from(prefix), ...bytes]);
  const keys = [`${prefix}ÿ`, `${prefix}\ufffd`, withBytes(0xff), withBytes(0xfe)];
  await client.mset(keys.map((key, index) => [key, String(index)] as const));
  expect(String(await hit(() => client.mget(keys)))).toBe("0,1,2,3");
  await client.delete([Buffer.from(`${prefix}ÿ`), Buffer.from(`${prefix}\ufffd`)]);
  expect(String(await client.mget(keys))).toBe(",,2,3");
});

test.each([
  ["get", (key: string) => client.get(key)],
  ["mget", (key: string) => client.mget([key])],
  ["fetch", (key: string) => client.fetch(key, () => "loaded")],
])("a loop of %s lets the event loop turn while every call is a hit", async (_, read) => {
  const key = randomUUID();
  await other.set(key, "v");
  const countHits = async () => {
    const { hits } = client.localCacheStats();
    let turned = false;
    setImmediate(() => (turned = true));
    while (!turned) await read(key);
    return client.localCacheStats().hits - hits;
  };
  expect(await hit(countHits)).toBeLessThan(10_000);
});

test("an aborted signal and a closed client get no hit", async () => {
  const [key, own] = [randomUUID(), new Client(inject("target"), OPTIONS)];
  await other.set(key, "v");
  await hit(() => own.get(key), own);
  await expect(own.get(key, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: "CANCELLED" });
  await own.close();
  await expect(own.get(key)).rejects.toMatchObject({ code: "CANCELLED" });
});

test("the Gets of an mget share one listener of its signal", async () => {
  const controller = new AbortController();
  const read = client.mget([randomUUID(), randomUUID()], { signal: controller.signal });
  expect(getEventListeners(controller.signal, "abort")).toHaveLength(1);
  controller.abort();
  await expect(read).rejects.toMatchObject({ code: "CANCELLED" });
  expect(getEventListeners(controller.signal, "abort")).toEqual([]);
});

test("a Keyv store takes the option, and its iterator skips the local cache", async () => {
  const store = new KeyvSlotgate(inject("target"), OPTIONS);
  onTestFinished(() => store.disconnect());
  const namespace = randomUUID();
  const [keyv, writer] = [new Keyv({ store, namespace }), new Keyv({ store: new KeyvSlotgate(other), namespace })];
  await writer.set("k", 1);
  expect(await hit(() => keyv.get("k"), store.client)).toBe(1);
  await writer.set("k", 2);
  await expect.poll(() => keyv.get("k"), { timeout: 30_000 }).toBe(2);

  const { hits, misses } = store.client.localCacheStats();
  expect((await keyv.iterator!(undefined).next()).value).toEqual(["k", 2]);
  expect(store.client.localCacheStats()).toMatchObject({ hits, misses });
  await keyv.clear();
  expect(await keyv.get("k")).toBeUndefined();
});

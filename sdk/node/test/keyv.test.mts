import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import Keyv from "keyv";
import { Client } from "slotgate";
import KeyvSlotgate from "slotgate/keyv";
import * as vitest from "vitest";

const { afterAll, describe, expect, inject, test } = vitest;

const client = new Client(inject("target"), { timeoutMs: 30_000 });
afterAll(() => client.close());
const store = () => new KeyvSlotgate(client);

// Some of its cases read a key with a TTL of one second, which can expire on a stalled machine.
describe("Keyv's published suite", { retry: 2 }, () => {
  keyvTestSuite(vitest, Keyv, store);
  keyvIteratorTests(vitest, Keyv, store);
});

test("the cluster expires a key, unless its TTL is zero", async () => {
  const keyv = new Keyv({ store: store(), namespace: "ttl", ttl: 60_000 });
  await keyv.setMany([
    { key: "default", value: 1 },
    { key: "zero", value: 1, ttl: 0 },
    { key: "negative", value: 1, ttl: -1 },
  ]);
  const ttls = await client.execute(["default", "zero", "negative"].map((key) => ["TTL", `ttl::ttl:${key}`]));
  expect(ttls[0]).toBeGreaterThan(30n);
  expect(ttls.slice(1)).toEqual([-1n, -2n]);
});

test.each([true, false])("clear removes only its own namespace when useKeyPrefix is %s", async (useKeyPrefix) => {
  const own = new Keyv({ store: store(), namespace: "a*", useKeyPrefix });
  const namespaces = ["ab", "a*:b", "a*:", "a*::b", "a*%3A"];
  const others = namespaces.map((namespace) => new Keyv({ store: store(), namespace, useKeyPrefix }));
  await Promise.all([own, ...others].map((keyv, index) => keyv.set("key", index)));
  await own.clear();
  expect(await Promise.all([own, ...others].map((keyv) => keyv.get("key")))).toEqual([undefined, 1, 2, 3, 4, 5]);
});

test("the iterator covers several pages", async () => {
  const keyv = new Keyv({ store: store(), namespace: "pagés" });
  const entries = Array.from({ length: 250 }, (_, value) => ({ key: `k${value}`, value }));
  await keyv.setMany(entries);
  const found = new Map<string, number>();
  for await (const [key, value] of keyv.iterator!(undefined)) found.set(key, value);
  expect(found).toEqual(new Map(entries.map(({ key, value }) => [key, value])));
});

test("a failed read is reported, and disconnect closes only the store's own client", async () => {
  await store().disconnect();
  expect(await client.get("keyv-none")).toBeNull();

  const keyv = new Keyv({ store: new KeyvSlotgate(inject("target")), throwOnErrors: true });
  const errors: unknown[] = [];
  keyv.on("error", (error) => errors.push(error));
  await keyv.disconnect();
  await expect(keyv.get("key")).rejects.toThrow("the client is closed");
  expect(errors).toMatchObject([{ code: "CANCELLED" }]);
});

// Calls slotgate through its Node library. Copy this file into a project that has installed the
// library, as sdk/node/README.md describes.
import { Client, SlotgateError } from "slotgate";

const cache = new Client(process.env.SLOTGATE_SERVER ?? "127.0.0.1:50051");

await cache.mset({ "node:a": "hello", "node:b": "world" }, { ttlMs: 60_000 });

// The keys are in different slots.
const values = await cache.mget(["node:a", "node:b", "node:c"]);
console.log("mget:", values.map((value) => value?.toString() ?? "(miss)").join(", "));

const append = "return redis.call('APPEND', KEYS[1], ARGV[1])";
console.log(`eval: ${await cache.eval(append, ["node:a"], ["!"])}`);

// A script's keys must share a slot, and these do not.
try {
  await cache.eval(append, ["node:a", "node:b"], ["!"]);
} catch (error) {
  if (!(error instanceof SlotgateError)) throw error;
  console.log("error:", error.reason);
}

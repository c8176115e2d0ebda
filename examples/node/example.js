// Calls slotgate with no generated code: the contract is loaded at run time.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const protos = loadSync([path("../../api/proto/slotgate/cache/v1/cache.proto"), path("../details.proto")], {
  longs: String, // a Number cannot hold every int64
  defaults: true,
});
const { CacheService } = grpc.loadPackageDefinition(protos).slotgate.cache.v1;

const cache = new CacheService(process.env.SLOTGATE_SERVER ?? "127.0.0.1:50051", grpc.credentials.createInsecure(), {
  "grpc.service_config": readFileSync(path("../service-config.json"), "utf8"),
  "grpc.max_receive_message_length": 64 << 20,
});
const call = (method, request) => promisify(cache[method]).call(cache, request, { deadline: Date.now() + 5000 });

// Bytes must be Buffers: a string would be read as base64.
const bytes = (text) => Buffer.from(text);

// Returns the reason that the server gave for a failed call, or undefined.
function reason(error) {
  const [trailer] = error.metadata.get("grpc-status-details-bin");
  const details = trailer ? protos["details.Status"].deserialize(trailer).details : [];
  const info = details.find((detail) => detail.typeUrl.endsWith("/google.rpc.ErrorInfo"));
  return info && protos["details.ErrorInfo"].deserialize(info.value).reason;
}

await call("Set", { key: bytes("node:a"), value: bytes("hello"), ttl: { seconds: 60 } });
await call("Set", { key: bytes("node:b"), value: bytes("world"), ttl: { seconds: 60 } });

// The keys are in different slots.
const { items } = await call("MGet", { keys: ["node:a", "node:b", "node:c"].map(bytes) });
console.log("mget:", items.map((item) => (item.found ? item.value.toString() : "(miss)")).join(", "));

const append = { script: "return redis.call('APPEND', KEYS[1], ARGV[1])", args: [bytes("!")] };
const { result } = await call("Eval", { ...append, keys: [bytes("node:a")] });
console.log("eval:", result.integer);

// A script's keys must share a slot, and these do not.
try {
  await call("Eval", { ...append, keys: ["node:a", "node:b"].map(bytes) });
} catch (error) {
  console.log("error:", reason(error));
}

cache.close();

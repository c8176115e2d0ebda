// The benchmark program for Node. Its arguments are CLIENT ADDRESS CALLERS BATCH.
import { once } from "node:events";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const require = createRequire(`${import.meta.dirname}/../../../sdk/node/package.json`);
const [name, address] = process.argv.slice(2);
const [callers, batch] = process.argv.slice(4).map(Number);

const KEYS = Array.from({ length: 100_000 }, (_, number) => `lib:${String(number).padStart(6, "0")}`);
const VALUES = KEYS.map((key) => Buffer.from(key.repeat(10)));

const clients = {
  slotgate() {
    const client = new (require("slotgate").Client)(address);
    return {
      library: "slotgate",
      get: (key) => client.get(key),
      mget: (keys) => client.mget(keys),
      close: () => client.close(),
    };
  },
  async ioredis() {
    const cluster = new (require("ioredis").Cluster)([`redis://${address}`], { enableAutoPipelining: true });
    await once(cluster, "ready");
    const get = (key) => cluster.getBuffer(key);
    // Its MGET cannot cross slots. Auto-pipelining sends these as one pipeline for each node.
    return {
      library: "ioredis",
      get,
      mget: (keys) => Promise.all(keys.map(get)),
      close: () => cluster.disconnect(),
    };
  },
};

const draw = () => Math.floor(Math.random() * KEYS.length);

function check(index, value) {
  if (!value?.equals(VALUES[index])) throw new Error(`${KEYS[index]} gave ${value}`);
}

async function callUntil(client, end, latencies) {
  for (let now = performance.now(); now < end;) {
    const start = now;
    if (batch === 1) {
      const index = draw();
      check(index, await client.get(KEYS[index]));
    } else {
      const indexes = Array.from({ length: batch }, draw);
      const values = await client.mget(indexes.map((index) => KEYS[index]));
      indexes.forEach((index, position) => check(index, values[position]));
    }
    now = performance.now();
    latencies.push(now - start);
  }
}

async function round(client, seconds) {
  const [latencies, start, cpuBefore] = [[], performance.now(), process.cpuUsage()];
  await Promise.all(Array.from({ length: callers }, () => callUntil(client, start + seconds * 1000, latencies)));
  const [elapsed, cpu] = [performance.now() - start, process.cpuUsage(cpuBefore)];
  const sorted = Float64Array.from(latencies).sort();
  return {
    keys: sorted.length * batch,
    seconds: elapsed / 1000,
    cpu_seconds: (cpu.user + cpu.system) / 1e6,
    p50_ms: sorted[Math.floor(sorted.length * 0.5)],
    p99_ms: sorted[Math.floor(sorted.length * 0.99)],
  };
}

const client = await clients[name]();
const { version } = require(`${client.library}/package.json`);
console.log(JSON.stringify({ versions: `Node ${process.versions.node}, ${client.library} ${version}` }));
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await round(client, Number(line))));
}
client.close();

// The benchmark program for Node. ../README.md describes its arguments and output.
import { once } from "node:events";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { application, newRound, uniform, unique } from "./workloads.mjs";

const require = createRequire(`${import.meta.dirname}/../../../sdk/node/package.json`);
const [name, address, kind, number] = process.argv.slice(2);

function slotgate(options) {
  const client = new (require("slotgate").Client)(address, options);
  return {
    library: "slotgate",
    get: (key) => client.get(key),
    mget: (keys) => client.mget(keys),
    set: (key, value) => client.set(key, value),
    stats: options && (() => client.localCacheStats()),
    close: () => client.close(),
  };
}

const clients = {
  slotgate,
  "slotgate-local": () => slotgate({ localCacheBytes: kind === "unique" ? 1 << 20 : 64 << 20 }),
  async ioredis() {
    const cluster = new (require("ioredis").Cluster)([`redis://${address}`], { enableAutoPipelining: true });
    await once(cluster, "ready");
    const get = (key) => cluster.getBuffer(key);
    // Its MGET cannot cross slots. Auto-pipelining sends these as one pipeline for each node.
    return {
      library: "ioredis",
      get,
      mget: (keys) => Promise.all(keys.map(get)),
      set: (key, value) => cluster.set(key, value),
      close: () => cluster.disconnect(),
    };
  },
};

function percentile(times, share) {
  return Float64Array.from(times).sort()[Math.floor(times.length * share)] ?? 0;
}

async function measure(client, workload, seconds) {
  const [round, before, start, cpuBefore] = [newRound(), client.stats?.(), performance.now(), process.cpuUsage()];
  await workload.run(round, (now) => now >= start + seconds * 1000);
  const [elapsed, cpu, after] = [performance.now() - start, process.cpuUsage(cpuBefore), client.stats?.()];
  return {
    keys: round.keys,
    seconds: elapsed / 1000,
    cpu_seconds: (cpu.user + cpu.system) / 1e6,
    p50_ms: percentile(round.latencies, 0.5),
    p99_ms: percentile(round.latencies, 0.99),
    stale_p99_ms: percentile(round.delays, 0.99),
    ...(after && { hits: after.hits - before.hits, misses: after.misses - before.misses }),
  };
}

const client = await clients[name]();
const named = { application, unique }[kind];
const workload = named ? await named(client, Number(number)) : uniform(client, Number(kind), Number(number));
const { version } = require(`${client.library}/package.json`);
console.log(JSON.stringify({ versions: `Node ${process.versions.node}, ${client.library} ${version}` }));
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await measure(client, workload, Number(line))));
}
client.close();

// @ts-check
// Runs the calls of the fault comparison on ioredis's cluster client.
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { Cluster } from "ioredis";

/** @typedef {{ id: number, op: string, target: string, key: string }} Request */

/** @type {Cluster} */
let cluster;

/** @param {Request} request */
async function run({ op, target, key }) {
  if (op === "get") return cluster.get(key);
  if (op === "increment") return String(await cluster.incr(key));
  cluster = new Cluster([target], { slotsRefreshInterval: 5000, redisOptions: { commandTimeout: 3000 } });
  cluster.on("error", () => {}); // Only what the calls return is compared.
  return {
    version: `ioredis ${createRequire(import.meta.url)("ioredis/package.json").version}`,
    settings: "`Cluster`; slots refresh every 5 s; command timeout 3 s; default retries",
  };
}

/** @param {Request} request */
async function answer(request) {
  const outcome = await run(request).then(
    (result) => ({ result }),
    // Most errors are a plain Error, which only the first sentence of its message names.
    (/** @type {Error} */ { name, message }) => ({
      error: { code: name === "Error" ? message.split(".")[0] : name, message },
    }),
  );
  console.log(JSON.stringify({ id: request.id, ...outcome }));
}

for await (const line of createInterface({ input: process.stdin })) {
  JSON.parse(line).forEach(answer);
}
process.exit(0);

// Installs the packed library outside the checkout, and uses it as the README says.
import { execFile } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { afterAll, describe, expect, inject, test } from "vitest";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const example = /```js\n(.*?)```/s.exec(readFileSync("README.md", "utf8"))?.[1] ?? "";

/** A project that has the library and other packages. */
function project(node: string, ...packages: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), "slotgate-"));
  afterAll(() => rmSync(cwd, { recursive: true }));
  const run = (program: string, args: string[]) =>
    promisify(execFile)(program, args, { cwd, timeout: 200_000 }).then(
      ({ stdout }) => stdout,
      (error) => Promise.reject(new Error(`${error.message}${error.stdout}`)),
    );
  writeFileSync(join(cwd, "package.json"), "{}");
  const tarball = resolve(`../../dist/slotgate-${version}.tgz`);
  const installed = run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", tarball, ...packages]);
  return {
    cwd,
    write(name: string, text: string): string {
      writeFileSync(join(cwd, name), text.replace("127.0.0.1:50051", inject("target")));
      return name;
    },
    node: (...args: string[]) => installed.then(() => run(node, args)),
  };
}

const TSC = [
  resolve("node_modules/.bin/tsc"),
  "--strict",
  "--skipDefaultLibCheck",
  "--noEmit",
  "--module",
  "node16",
  "--types",
  "node",
].concat("--typeRoots", resolve("node_modules/@types"));

describe.concurrent("alone", { timeout: 300_000 }, () => {
  const { node, write } = project(process.execPath);

  test("the first example prints what its comments say", async () => {
    const expected = [...example.matchAll(/console\.log.* \/\/ (.*)/g)].map((match) => `${match[1]}\n`);
    expect(expected).not.toEqual([]);
    expect(await node(write("example.mjs", example))).toBe(expected.join(""));
  });

  test("require and import give the same classes", async () => {
    const program = `
      Promise.all([import("slotgate"), import("slotgate/keyv"), import("slotgate/testing")]).then(([main, keyv, testing]) =>
        console.log(main.SlotgateError === require("slotgate").SlotgateError, keyv.default === require("slotgate/keyv").KeyvSlotgate,
          typeof testing.startServer));`;
    expect(await node(write("both.cjs", program))).toBe("true true function\n");
  });

  test("the types resolve for both kinds of module", async () => {
    const program = `
      import { Client } from "slotgate";
      import KeyvSlotgate from "slotgate/keyv";
      export { startServer } from "slotgate/testing";
      export const value: Promise<Buffer | null> = new KeyvSlotgate(new Client("127.0.0.1:50051")).client.get("key");`;
    expect(await node(...TSC, write("a.mts", program), write("b.cts", program))).toBe("");
  });
});

// The other tests have Keyv 5 and ioredis 6.
describe.concurrent("beside Keyv 6 and ioredis 5, on Node 22", { timeout: 300_000 }, () => {
  const { cwd, node, write } = project(
    process.env.NODE_22 ?? process.execPath,
    ...["keyv@6.2.0", "@keyv/redis@6.2.0", "cache-manager@7.2.9", "ioredis@5.11.1", "rate-limiter-flexible@11.7.1"],
  );

  test("the tests of the adapters pass", async () => {
    for (const name of ["keyv-redis.test.mts", "ioredis.test.mts", "ioredis-commands.txt"]) {
      copyFileSync(join("test", name), join(cwd, name));
    }
    const provide = { target: inject("target"), seeds: inject("seeds") };
    const settings = { provide, maxWorkers: 2, testTimeout: 120_000, hookTimeout: 120_000 };
    write("vitest.config.mjs", `export default ${JSON.stringify({ test: settings })}`);
    expect(await node(resolve("node_modules/vitest/vitest.mjs"), "run", "--no-color")).toMatch(/Test Files +2 passed/);
  });

  test("require gives what the originals give", async () => {
    const program = `
      const [Redis, { createKeyv, default: KeyvRedis }] = [require("slotgate/ioredis"), require("slotgate/keyv-redis")];
      const keyv = createKeyv("127.0.0.1:50051");
      import("slotgate/ioredis").then((imported) => console.log(
        [Redis.Redis, Redis.default, imported.default].every((each) => each === Redis), Redis.Cluster === imported.Cluster,
        Redis.ReplyError === require("ioredis").ReplyError, keyv instanceof require("keyv").Keyv, keyv.store instanceof KeyvRedis));`;
    expect(await node(write("require.cjs", program))).toBe("true true true true true\n");
  });

  test("the adapters have the types that the originals expect", async () => {
    const program = `
      import type { Redis as Original } from "ioredis";
      import type { KeyvStorageAdapter } from "keyv";
      import { Redis } from "slotgate/ioredis";
      import { KeyvSlotgate } from "slotgate/keyv";
      import KeyvRedis from "slotgate/keyv-redis";
      export const redis: Original = new Redis("a:1", { keyPrefix: "p", localCacheBytes: 1 }).duplicate();
      export const stores: KeyvStorageAdapter[] = [new KeyvRedis<string>("a:1"), new KeyvSlotgate("a:1")];`;
    expect(await node(...TSC, "--skipLibCheck", write("a.mts", program), write("b.cts", program))).toBe("");
  });
});

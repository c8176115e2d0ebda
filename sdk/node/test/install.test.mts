// Installs the packed library outside the checkout, and uses it as the README says.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, expect, inject, test } from "vitest";

const directory = mkdtempSync(join(tmpdir(), "slotgate-"));
const example = /```js\n(.*?)```/s.exec(readFileSync("README.md", "utf8"))?.[1] ?? "";

const run = (program: string, ...args: string[]) =>
  execFileSync(program, args, { cwd: directory, encoding: "utf8", timeout: 100_000 });

function write(name: string, text: string): string {
  writeFileSync(join(directory, name), text.replace("127.0.0.1:50051", inject("target")));
  return name;
}

beforeAll(() => {
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  write("package.json", "{}");
  run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", resolve(`../../dist/slotgate-${version}.tgz`));
});
afterAll(() => rmSync(directory, { recursive: true }));

test("the first example prints what its comments say", () => {
  const expected = [...example.matchAll(/console\.log.* \/\/ (.*)/g)].map((match) => `${match[1]}\n`);
  expect(expected).not.toEqual([]);
  expect(run(process.execPath, write("example.mjs", example))).toBe(expected.join(""));
});

test("require and import give the same classes", () => {
  const program = `
    Promise.all([import("slotgate"), import("slotgate/keyv")]).then(([main, keyv]) =>
      console.log(main.SlotgateError === require("slotgate").SlotgateError, keyv.default === require("slotgate/keyv").KeyvSlotgate));`;
  expect(run(process.execPath, write("both.cjs", program))).toBe("true true\n");
});

test("the types resolve for both kinds of module", () => {
  const program = `
    import { Client } from "slotgate";
    import KeyvSlotgate from "slotgate/keyv";
    export const value: Promise<Buffer | null> = new KeyvSlotgate(new Client("127.0.0.1:50051")).client.get("key");`;
  const flags = [
    "--strict",
    "--noEmit",
    "--module",
    "node16",
    "--types",
    "node",
    "--typeRoots",
    resolve("node_modules/@types"),
  ];
  expect(run(resolve("node_modules/.bin/tsc"), ...flags, write("a.mts", program), write("b.cts", program))).toBe("");
});

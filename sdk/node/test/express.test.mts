// Runs examples/migrating/express before and after its diff, side by side on one cluster.
import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { expect, inject, onTestFinished, test } from "vitest";

const library = JSON.parse(readFileSync("package.json", "utf8"));

/** Starts a copy of the application, which can load only the packages that it lists, and returns its address. */
async function start(isMigrated: boolean, env: Record<string, string>): Promise<string> {
  const cwd = mkdtempSync(join(tmpdir(), "slotgate-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  cpSync("../../examples/migrating/express", cwd, { recursive: true });
  if (isMigrated) execFileSync("git", ["apply", "migrate.diff"], { cwd });

  const { dependencies } = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8"));
  expect({ ...library.devDependencies, slotgate: `file:slotgate-${library.version}.tgz` }).toMatchObject(dependencies);
  for (const name of Object.keys(dependencies)) {
    const link = join(cwd, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(name === "slotgate" ? resolve() : resolve("node_modules", name), link);
  }

  const app = spawn(process.execPath, ["app.mjs"], {
    cwd,
    env: { ...env, PORT: "0" },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(app, "exit");
  onTestFinished(async () => void (app.kill(), await exited));
  for await (const address of createInterface({ input: app.stdout })) return address;
  throw new Error("the application did not start");
}

test("the old and the new application share their cache and their rate limit", async () => {
  const apps = await Promise.all([
    start(false, { REDIS_URL: `redis://${inject("seeds")[0]}` }),
    start(true, { SLOTGATE_TARGET: inject("target") }),
  ]);
  for (const [a, b] of [apps, apps.toReversed()] as [string, string][]) {
    const [id, headers] = [randomUUID(), { user: randomUUID(), "content-type": "application/json" }];
    const send = async (app: string, method: string, price?: object) => {
      const response = await fetch(`${app}/prices/${id}`, { method, headers, body: JSON.stringify(price) });
      return response.status === 200 ? response.json() : response.status;
    };
    expect([await send(a, "PUT", { cents: 1 }), await send(b, "GET")]).toEqual([204, { cents: 1 }]);
    expect([await send(b, "PUT", { cents: 2 }), await send(a, "GET")]).toEqual([204, { cents: 2 }]);
    expect([await send(b, "PUT", { cents: 3 }), await send(a, "DELETE"), await send(b, "GET")]).toEqual([
      204, 204, 404,
    ]);
    const lastOfTen = [await send(a, "GET"), await send(b, "GET"), await send(a, "GET")];
    expect([...lastOfTen, await send(b, "GET"), await send(a, "GET")]).toEqual([404, 404, 404, 429, 429]);
  }
});

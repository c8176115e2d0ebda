import { createHash } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createKeyv } from "slotgate/keyv-redis";
import { startServer } from "slotgate/testing";
import { expect, onTestFinished, test } from "vitest";

const caller = (name: string, limit = "") =>
  `- {name: ${name}, token-hashes: [sha256:${createHash("sha256").update(name).digest("hex")}],` +
  ` prefixes: ["prices::"], rights: [read, write, scan], ${limit}}\n`;

test("a quota slows Keyv's clear, and does not stop it", async () => {
  const dir = mkdtempSync(join(tmpdir(), "slotgate-"));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, "callers.yaml"), `callers:\n${caller("free")}${caller("limited", "keys-per-second: 100")}`);
  const server = await startServer({ flags: ["--callers-file", join(dir, "callers.yaml")] });
  onTestFinished(server.stop);
  const [free, limited] = ["free", "limited"].map((token) => server.connect({ token, timeoutMs: 30_000 }));

  const keys = Array.from({ length: 120 }, (_, number) => `prices::${number}`);
  await free!.mset(keys.map((key) => [key, "{}"] as const));
  await createKeyv(limited!, { namespace: "prices", throwOnErrors: true }).clear();
  expect(await free!.mget(keys)).toEqual(keys.map(() => null));
});

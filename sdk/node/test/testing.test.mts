import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis, ReplyError } from "slotgate/ioredis";
import { startServer } from "slotgate/testing";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";

afterEach(() => void vi.unstubAllEnvs());

test("a server takes flags but no settings from the environment, and stop ends its nodes and clients", async () => {
  const directory = mkdtempSync(join(tmpdir(), "slotgate-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const hash = `sha256:${createHash("sha256").update("secret").digest("hex")}`;
  const caller = { name: "a", "token-hashes": [hash], prefixes: ["a:"], rights: ["read"] };
  writeFileSync(join(directory, "callers.yaml"), JSON.stringify({ callers: [caller] }));
  vi.stubEnv("SLOTGATE_MAX_BATCH_KEYS", "not a number");
  const server = await startServer({ flags: ["--callers-file", join(directory, "callers.yaml")] });
  onTestFinished(server.stop);
  const client = server.connect({ token: "secret", timeoutMs: 30_000 });
  expect(await client.get("a:1")).toBeNull();

  // This is the only server with callers, which a refusal for rights needs.
  const refusal: unknown = await new Redis(client).get("b:1").catch((error: unknown) => error);
  expect(refusal).toBeInstanceOf(ReplyError);
  expect(refusal).toMatchObject({ message: expect.stringMatching(/^NOPERM/), cause: { reason: "FORBIDDEN" } });

  const sockets = server.seeds.map((address) => {
    const { hostname, port } = new URL(`tcp://${address}`);
    return connect(Number(port), hostname).resume();
  });
  await Promise.all(sockets.map((socket) => once(socket, "connect")));
  const closed = sockets.map((socket) => new Promise((done) => socket.on("error", done).on("close", done)));
  await server.stop();
  expect(await Promise.all(closed)).not.toEqual([]);
  await expect(server.client.get("a:1")).rejects.toThrow("the client is closed");
});

test("a missing program is reported with the way to get it", async () => {
  vi.stubEnv("SLOTGATE_TEST_BINARY", join(import.meta.dirname, "none"));
  await expect(startServer()).rejects.toThrow('ENOENT. Run "make install"');
});

test("a server that does not start is reported with its log", async () => {
  await expect(startServer({ flags: ["--no-such-flag"] })).rejects.toThrow(/did not start.*no-such-flag/s);
});

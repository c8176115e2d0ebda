// Responses that a proxy or a faulty server can send, and that the conformance cases' gRPC server cannot.
import { once } from "node:events";
import { createServer, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { Client, type ClientOptions } from "slotgate";
import { expect, onTestFinished, test, vi } from "vitest";

const GRPC = { "content-type": "application/grpc", "slotgate-features": "packed-gets" };
const frame = (...bytes: number[]) => Buffer.from([0, 0, 0, 0, bytes.length, ...bytes]);
/** The reply with the id 0, and the value "v" for the id 1, in a field that is not packed. */
const [PONG, HIT] = [frame(0x0a, 0), frame(0x10, 1, 0x1a, 1, 0x76)];

async function connect(serve: (stream: ServerHttp2Stream) => unknown, options?: ClientOptions): Promise<Client> {
  const server = createServer().on("stream", (stream) => serve(stream.on("error", () => undefined)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = new Client(`127.0.0.1:${(server.address() as AddressInfo).port}`, { timeoutMs: 30_000, ...options });
  onTestFinished(async () => {
    client.close();
    await once(server.close(), "close");
  });
  return client;
}

/** Answers the first ping, and then calls `answer` for the next message. */
const afterPing = (answer: (stream: ServerHttp2Stream) => unknown) => (stream: ServerHttp2Stream) =>
  stream.once("data", () => {
    stream.once("data", () => answer(stream)).respond(GRPC);
    stream.write(PONG);
  });

test("a message may arrive a byte at a time", async () => {
  const client = await connect(
    afterPing(async (stream) => {
      for (const byte of HIT) await new Promise((written) => stream.write(Buffer.of(byte), written));
    }),
  );
  expect(await client.get("k")).toEqual(Buffer.from("v"));
});

test.each([
  ["cannot be decoded", (stream: ServerHttp2Stream) => stream.write(frame(0x0a, 9))],
  ["is cut short", (stream: ServerHttp2Stream) => stream.end(HIT.subarray(0, 7))],
  ["is of a Get", (stream: ServerHttp2Stream) => stream.write(HIT)],
])("a write whose reply %s may have run", async (_, answer) => {
  const client = await connect(afterPing(answer));
  await expect(client.set("k", "v")).rejects.toMatchObject({ reason: "OUTCOME_UNKNOWN" });
});

test("fake timers do not extend the trust in kept values", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  // The only ping that is answered gives a trust of 1 s, and the first Get may be kept for three days.
  const serve = (stream: ServerHttp2Stream) =>
    stream.once("data", () => {
      stream.respond({ ...GRPC, "slotgate-features": "packed-gets,tracking" });
      stream.write(frame(0x0a, 7, 0xa2, 1, 4, 0x0a, 2, 0x08, 1));
      stream.once("data", () => stream.write(frame(...HIT.subarray(5), 0x28, 0xff, 0xff, 0xff, 0x7f)));
    });
  const client = await connect(serve, { localCacheBytes: 1 << 20 });
  await client.get("k");
  expect(client.localCacheStats().bytes).toBeGreaterThan(0);
  const readUntilMiss = async () => {
    for (;;) await client.get("k", { timeoutMs: 1 });
  };
  await expect(readUntilMiss()).rejects.toMatchObject({ code: "DEADLINE_EXCEEDED" });
});

test("a proxy's HTTP 502 is tried again, and its 403 is a refusal", async () => {
  const statuses = [502, 403];
  const client = await connect((stream) => {
    stream.respond({ ":status": statuses.shift(), "content-type": "text/html" });
    stream.end("<html>");
  });
  await expect(client.set("k", "v")).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
  expect(statuses).toEqual([]);
});

test("the message of a status is decoded", async () => {
  const status = { ...GRPC, "grpc-status": 16, "grpc-message": "caf%C3%A9 100%" };
  const client = await connect((stream) => stream.respond(status, { endStream: true }));
  await expect(client.waitReady()).rejects.toThrow("UNAUTHENTICATED: café 100%");
});

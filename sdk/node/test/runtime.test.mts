// How a client behaves inside a Node process: its exit, its event loop and faked timers.
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { promisify } from "node:util";
import { Client } from "slotgate";
import { expect, inject, onTestFinished, test, vi } from "vitest";

const NO_SERVER = `unix://${import.meta.dirname}/none.sock`;

/** Returns what a program prints. It fails if the process lives as long as a client keeps trying to connect. */
async function run(program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(process.execPath, ["-e", program, ...args], { timeout: 25_000 })).stdout;
}

/** Starts a server that accepts connections and never answers. */
async function startSilentServer() {
  const sockets: Socket[] = [];
  const server = createServer((socket) => sockets.push(socket.on("error", () => undefined).resume()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(async () => void (await once(server.close(), "close"))); // It waits for every connection to end.
  return { sockets, target: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}

test("a connection that is not answered is closed, and another is made", async () => {
  const { sockets, target } = await startSilentServer();
  const client = new Client(target, { timeoutMs: 60_000 });
  const call = client.get("k").catch((error: unknown) => error);
  await expect.poll(() => sockets.length > 1 && sockets[0]?.closed, { timeout: 30_000 }).toBe(true);
  client.close();
  expect(await call).toMatchObject({ code: "CANCELLED" });
});

test.each([
  ["a server", async () => inject("target"), 20_000, /^null\nnull\n$/],
  ["no server", async () => NO_SERVER, 1000, /^UNAVAILABLE\nUNAVAILABLE\n$/],
  ["a silent server", async () => (await startSilentServer()).target, 100, /^((DEADLINE_EXCEEDED|UNAVAILABLE)\n){2}$/],
])("with %s, a process lives until its calls end, and then exits without close", async (_, start, timeout, output) => {
  const program = `
    const client = new (require("slotgate").Client)(process.argv[1], { timeoutMs: ${timeout} });
    const get = () => client.get("${randomUUID()}").then(console.log, (error) => console.log(error.code));
    get().then(() => setTimeout(get, 300));`;
  expect(await run(program, await start())).toMatch(output);
});

test("a caller that repeats a call at once during an outage does not stop the event loop", async () => {
  const program = `
    const client = new (require("slotgate").Client)(process.argv[1], { timeoutMs: 50 });
    const get = () => client.get("k").catch((error) => error.code);
    (async () => {
      while ((await get()) !== "UNAVAILABLE");
      await get(); // By now, the outage has lasted for a whole timeout.
      let turned = false;
      setTimeout(() => (turned = true), 10);
      while (!turned) await get();
      console.log("turned");
    })();`;
  expect(await run(program, NO_SERVER)).toBe("turned\n");
});

test("calls succeed and time out under Vitest's fake timers", async () => {
  const { target } = await startSilentServer();
  vi.useFakeTimers({ now: new Date("2020-01-01") });
  onTestFinished(() => void vi.useRealTimers());
  const [client, stalled] = [new Client(inject("target"), { timeoutMs: 30_000 }), new Client(target)];
  onTestFinished(() => [client, stalled].forEach((each) => each.close()));
  const read = client.get(randomUUID());
  vi.advanceTimersByTime(3_600_000);
  expect(await read).toBeNull();
  await expect(stalled.get("k", { timeoutMs: 50 })).rejects.toThrow(/DEADLINE_EXCEEDED|UNAVAILABLE/);
  expect(vi.getTimerCount()).toBe(0);
});

test("a client with a local cache lets the process exit after a hit", async () => {
  const program = `
    const client = new (require("slotgate").Client)(process.argv[1], { timeoutMs: 20_000, localCacheBytes: 1 << 20 });
    client.set(process.argv[2], "v").then(async () => {
      while (client.localCacheStats().hits === 0) await client.get(process.argv[2]);
      console.log("hit");
    });`;
  expect(await run(program, inject("target"), randomUUID())).toBe("hit\n");
});

test("promises are tracked for AsyncLocalStorage only while a loader runs", async () => {
  const program = `
    const client = new (require("slotgate").Client)(process.argv[1], { timeoutMs: 20_000 });
    const isTracked = () => Object.getOwnPropertySymbols(Promise.resolve()).length > 0;
    (async () => {
      await client.set(process.argv[2], "v");
      await client.fetch(process.argv[2], () => "unused");
      const before = isTracked();
      await client.fetch(process.argv[2] + ":cold", () => "v");
      console.log(before, isTracked());
    })();`;
  expect(await run(program, inject("target"), randomUUID())).toBe("false false\n");
});

test("calls succeed and time out if timers were faked before the library was loaded", async () => {
  const program = `
    require("node:test").mock.timers.enable();
    const { Client } = require("slotgate");
    new Client(process.argv[1], { timeoutMs: 20_000 }).get("${randomUUID()}").then(console.log)
      .then(() => new Client(process.argv[2], { timeoutMs: 50 }).get("k")).catch((error) => console.log(error.name));`;
  expect(await run(program, inject("target"), NO_SERVER)).toBe("null\nSlotgateError\n");
});

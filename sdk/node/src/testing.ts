/** Gives your tests a real slotgate server. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import * as check from "./arguments.js";
import { Client } from "./client.js";
import { Timer } from "./runtime.js";
import type { ClientOptions } from "./types.js";

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 10_000;
/** How much of the server's log an error quotes. */
const MAX_LOG_LENGTH = 16 << 10;
const FREE_PORTS = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];
const HOW_TO_INSTALL = `Run "make install" in a checkout of slotgate, or set SLOTGATE_TEST_BINARY to the program's path`;

export interface TestServerOptions {
  /** Further flags of `slotgate dev`. */
  flags?: string[];
}

/** A running `slotgate dev`. It serves a cluster if redis-server or valkey-server is on PATH, and else an embedded store. */
export interface TestServer {
  /** The server's address. */
  readonly target: string;
  /** The addresses of its nodes, for a Redis client. */
  readonly seeds: string[];
  /** A client with the default options. */
  readonly client: Client;
  /** Makes another client, which `stop` closes too. */
  readonly connect: (options?: ClientOptions) => Client;
  /** Closes the clients, and waits until the server has removed its cluster. */
  readonly stop: () => Promise<void>;
  readonly [Symbol.asyncDispose]: () => Promise<void>;
}

/** Starts a server on free ports. The program is SLOTGATE_TEST_BINARY, or else slotgate on PATH. */
export async function startServer(options: TestServerOptions = {}): Promise<TestServer> {
  check.options(options, { flags: check.list });
  const server = new ServerProcess(process.env.SLOTGATE_TEST_BINARY || "slotgate", options.flags ?? []);
  const { target, seeds } = await server.addresses();
  const clients: Client[] = [];
  const connect = (clientOptions?: ClientOptions) => {
    const client = new Client(target, clientOptions);
    clients.push(client);
    return client;
  };
  const stop = async () => {
    await Promise.all(clients.map((client) => client.close()));
    await server.stop();
  };
  return { target, seeds, client: connect(), connect, stop, [Symbol.asyncDispose]: stop };
}

class ServerProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #ended: Promise<unknown>;
  readonly #interrupt = () => this.#child.kill("SIGINT");
  #spawnError: Error | undefined;
  #log = "";

  constructor(program: string, flags: string[]) {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !isServerSetting(name)));
    this.#child = spawn(program, ["dev", ...FREE_PORTS, ...flags], { env });
    this.#child.on("error", (error) => (this.#spawnError = error));
    this.#child.stderr.on("data", (text) => (this.#log = (this.#log + String(text)).slice(-MAX_LOG_LENGTH)));
    this.#ended = new Promise((resolve) => this.#child.on("close", resolve));
    process.on("exit", this.#interrupt);
  }

  /** Waits for the addresses that the server prints once it is ready. */
  async addresses(): Promise<{ target: string; seeds: string[] }> {
    const limit = new Timer(() => void this.stop());
    limit.set(START_TIMEOUT_MS);
    try {
      let target = "";
      for await (const line of createInterface({ input: this.#child.stdout })) {
        const [, name, value = ""] = /^ {2}(\w+) +(\S+)$/.exec(line) ?? [];
        if (name === "gRPC") target = value;
        if (name === "Seeds") return { target, seeds: value.split(",") };
      }
    } finally {
      limit.clear();
      this.#child.stdout.resume(); // The server would block on a full pipe.
    }
    await this.stop();
    const [program, cause] = [this.#child.spawnfile, this.#spawnError];
    if (cause) throw new Error(`cannot run ${program}: ${cause.message}. ${HOW_TO_INSTALL}`, { cause });
    throw new Error(`${program} did not start:\n${this.#log}`);
  }

  /** Lets the server remove its cluster, and kills it if that takes too long. */
  async stop(): Promise<void> {
    const limit = new Timer(() => this.#child.kill("SIGKILL"));
    limit.set(STOP_TIMEOUT_MS);
    if (this.#child.pid !== undefined) this.#interrupt();
    await this.#ended;
    limit.clear();
    process.off("exit", this.#interrupt);
  }
}

/** Matches the variables that a developer may have set for another server. */
function isServerSetting(name: string): boolean {
  return name.startsWith("SLOTGATE_") && name !== "SLOTGATE_ENGINE";
}

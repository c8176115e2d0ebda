import dns from "node:dns";
import type { OutgoingHttpHeaders } from "node:http2";
import net from "node:net";
import { promisify } from "node:util";
import { type SlotgateError, unavailable } from "./errors.js";
import { now } from "./runtime.js";
import type { Host, Settings } from "./settings.js";

/** The least time between lookups while streams are being opened, and while the client is busy. */
const OPENING_LOOKUP_INTERVAL_MS = 1000;
const BUSY_LOOKUP_INTERVAL_MS = 10_000;

export interface Server {
  /** "IP:PORT", or the path of a Unix socket. */
  address: string;
  headers: OutgoingHttpHeaders;
  connect(): net.Socket;
}

/** The addresses of the target, which it gives out in turn. */
export class Servers {
  #servers: Server[] = [];
  /** The servers of each host, from its last lookup that succeeded. */
  readonly #found = new Map<Host, Server[]>();
  #turn = Math.floor(Math.random() * 2 ** 20);
  #lookup: Promise<unknown> | undefined;
  #lookedUpAt = -Infinity;
  #lookupError: SlotgateError | undefined;

  constructor(readonly settings: Settings) {
    const { path } = settings;
    if (path !== undefined) this.#servers = [this.#server(path, "localhost", "localhost", { path })];
  }

  get count(): number {
    return Math.max(this.#servers.length, 1);
  }

  /** Returns the next server, if possible one that is not in `avoid`. It waits for a lookup only if it knows none. */
  async next(avoid: string[]): Promise<Server> {
    this.refresh(OPENING_LOOKUP_INTERVAL_MS);
    if (this.#servers.length === 0) await this.#lookup;
    const start = this.#turn % this.count;
    const inTurn = [...this.#servers.slice(start), ...this.#servers.slice(0, start)];
    const server = inTurn.find(({ address }) => !avoid.includes(address)) ?? inTurn[0];
    if (!server) throw this.#lookupError ?? unavailable("the target has no address");
    this.#turn += inTurn.indexOf(server) + 1;
    return server;
  }

  /** Looks the hosts up in the background, unless that was done within `intervalMs`. */
  refresh(intervalMs = BUSY_LOOKUP_INTERVAL_MS): void {
    if (this.#lookup || now() - this.#lookedUpAt < intervalMs) return;
    this.#lookedUpAt = now();
    const lookups = this.settings.hosts.map((host) => this.#lookUp(host));
    this.#lookup = Promise.all(lookups).then(() => (this.#lookup = undefined));
  }

  async #lookUp(host: Host): Promise<void> {
    const { name, port } = host;
    try {
      const ips = (await promisify(dns.lookup)(name, { all: true })).map(({ address }) => address).sort();
      const servers = ips.map((ip) => this.#server(join(ip, port), join(name, port), name, { host: ip, port }));
      const all = [...this.#found.set(host, servers).values()].flat();
      this.#servers = [...new Map(all.map((server) => [server.address, server])).values()];
    } catch (error) {
      this.#lookupError = unavailable(`cannot resolve ${name}: ${String(error)}`);
    }
  }

  #server(address: string, authority: string, name: string, options: net.NetConnectOpts): Server {
    const { tls, localCacheBytes } = this.settings;
    const features = localCacheBytes > 0 ? "goodbye,tracking" : "goodbye";
    const headers = { ":scheme": tls ? "https" : "http", ":authority": authority, "slotgate-features": features };
    return { address, headers, connect: () => (tls ? tls.connect(options, name) : net.connect(options)) };
  }
}

function join(host: string, port: number): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

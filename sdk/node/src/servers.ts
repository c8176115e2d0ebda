import dns from "node:dns";
import { isIPv6 } from "node:net";
import { promisify } from "node:util";
import type * as grpc from "@grpc/grpc-js";
import { Channel, type TcpAddress } from "./channel.js";
import { type SlotgateError, unavailable } from "./errors.js";
import type { Host, Settings } from "./settings.js";

/** The addresses of a target, and a gRPC channel to each. An address is "IP:PORT" or "unix:PATH". */
export class Servers {
  addresses: string[];
  readonly #channels = new Map<string, Channel>();
  readonly #found = new Map<Host, string[]>();
  #lookedUpAt: number;

  constructor(
    private readonly settings: Settings,
    private readonly onLookup: (error: SlotgateError | undefined) => void,
  ) {
    const isSocket = settings.hosts.length === 0;
    this.addresses = isSocket ? [settings.target] : [];
    this.#lookedUpAt = isSocket ? Infinity : -Infinity;
  }

  /** Starts a lookup, unless one is running or has ended since `moment`. */
  lookUpIfBefore(moment: number): void {
    if (this.#lookedUpAt >= moment) return;
    this.#lookedUpAt = Infinity;
    void Promise.all(this.settings.hosts.map((host) => this.#lookUp(host))).then((errors) => {
      this.addresses = [...new Set([...this.#found.values()].flat())].sort();
      this.#lookedUpAt = performance.now();
      this.onLookup(errors.find(Boolean));
    });
  }

  /** Returns all addresses, beginning with the one after `last`, or with a random one. */
  inTurn(last: string | undefined): string[] {
    const { addresses } = this;
    const first =
      addresses.findIndex((address) => address === last) + 1 || Math.floor(Math.random() * addresses.length);
    return [...addresses.slice(first), ...addresses.slice(0, first)];
  }

  /** Returns the channel for an RPC that starts now. */
  channel(address: string, now: number): grpc.Client {
    let channel = this.#channels.get(address);
    if (!channel) {
      const { credentials, tls } = this.settings;
      const [host] = [...this.#found].find(([, addresses]) => addresses.includes(address)) ?? [];
      channel = new Channel(this.settings.hosts.length > 0 ? split(address) : address, credentials, {
        "grpc.default_authority": host ? join(host.name, host.port) : "localhost",
        ...(tls && { "grpc.ssl_target_name_override": tls.servername ?? host?.name ?? "localhost" }),
      });
      this.#channels.set(address, channel);
    }
    channel.use(now);
    return channel.client;
  }

  /** Closes the channels whose address is gone or that have timed out, unless they are in use. */
  closeStaleChannels(inUse: string[], now: number): void {
    for (const [address, channel] of this.#channels) {
      const stale = channel.hasTimedOut(now) || !this.addresses.includes(address);
      if (!stale || inUse.includes(address)) continue;
      this.#channels.delete(address);
      channel.close();
    }
  }

  close(): void {
    for (const channel of this.#channels.values()) channel.close();
    this.#channels.clear();
  }

  async #lookUp(host: Host): Promise<SlotgateError | undefined> {
    try {
      const found = await promisify(dns.lookup)(host.name, { all: true });
      const addresses = found.map(({ address }) => join(address, host.port));
      this.#found.set(host, addresses);
      return undefined;
    } catch (error) {
      // The addresses of its last lookup stay in use.
      return unavailable(`cannot resolve ${host.name}: ${String(error)}`);
    }
  }
}

function join(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

function split(address: string): TcpAddress {
  const colon = address.lastIndexOf(":");
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(address.slice(colon + 1)) };
}

import dns from "node:dns";
import { isIPv6 } from "node:net";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { type SlotgateError, unavailable } from "./errors.js";
import type { Host, Settings } from "./settings.js";

const CHANNEL_OPTIONS: grpc.ChannelOptions = {
  // The server bounds its responses. A bound here would let one large value end a shared stream.
  "grpc.max_receive_message_length": -1,
  // A retry policy published in DNS could run a write twice.
  "grpc.service_config_disable_resolution": 1,
  // By default, gRPC waits up to two minutes before it tries a restarted server.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 5_000,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_channelz": 0,
  "grpc-node.flow_control_window": 4 << 20,
};

/** The addresses of a target, and a gRPC channel to each. An address is a gRPC target for one server. */
export class Servers {
  addresses: string[];
  readonly #channels = new Map<string, grpc.Client>();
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

  channel(address: string): grpc.Client {
    let channel = this.#channels.get(address);
    if (!channel) {
      const { credentials, tls } = this.settings;
      const [host] = [...this.#found].find(([, addresses]) => addresses.includes(address)) ?? [];
      channel = new grpc.Client(address, credentials, {
        ...CHANNEL_OPTIONS,
        "grpc.default_authority": host ? join(host.name, host.port) : "localhost",
        ...(tls && { "grpc.ssl_target_name_override": tls.servername ?? host?.name ?? "localhost" }),
      });
      this.#channels.set(address, channel);
    }
    return channel;
  }

  closeChannels(keep: string[]): void {
    for (const [address, channel] of this.#channels) {
      if (keep.includes(address)) continue;
      this.#channels.delete(address);
      channel.close();
    }
  }

  async #lookUp(host: Host): Promise<SlotgateError | undefined> {
    try {
      const found = await promisify(dns.lookup)(host.name, { all: true });
      const addresses = found.map(({ address, family }) => `ipv${family}:${join(address, host.port)}`);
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

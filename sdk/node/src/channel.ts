import type { NetConnectOpts } from "node:net";
import * as grpc from "@grpc/grpc-js";

/** Linux repeats an unanswered SYN at ever longer intervals, so a new attempt notices an outage's end sooner. */
const CONNECT_TIMEOUT_MS = 2000;
const SCHEME = "slotgate";
const SOCKET_OPTION = "slotgate.socket";

const OPTIONS: grpc.ChannelOptions = {
  // The server bounds its responses. A bound here would let one large value end a shared stream.
  "grpc.max_receive_message_length": -1,
  // A retry policy published in DNS could run a write twice.
  "grpc.service_config_disable_resolution": 1,
  // http_proxy is meant for other traffic, and a name in no_proxy would not match the server's IP address.
  "grpc.enable_http_proxy": 0,
  // By default, gRPC waits up to two minutes before it tries a restarted server.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 5_000,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_channelz": 0,
  "grpc-node.flow_control_window": 4 << 20,
};

/** Where one server listens, if that is not a Unix socket. */
export interface TcpAddress {
  host: string;
  port: number;
}

/** A gRPC channel to one server. It adds the time limit for connecting that grpc-js lacks. */
export class Channel {
  readonly client: grpc.Client;
  readonly #sockets = new AbortController();
  #connectingSince: number | undefined;

  /** @param address A string is a gRPC target. */
  constructor(address: TcpAddress | string, credentials: grpc.ChannelCredentials, options: grpc.ChannelOptions) {
    if (typeof address === "string") {
      this.client = new grpc.Client(address, credentials, { ...OPTIONS, ...options });
      return;
    }
    const socket: NetConnectOpts = { ...address, signal: this.#sockets.signal };
    this.client = new grpc.Client(`${SCHEME}:server`, credentials, { ...OPTIONS, ...options, [SOCKET_OPTION]: socket });
  }

  /** Notes that an RPC is about to need a connection. */
  use(now: number): void {
    this.#connectingSince ??= now;
  }

  /** Reports whether the channel has tried to connect for too long, and should be replaced. */
  hasTimedOut(now: number): boolean {
    if (!this.#isConnecting) this.#connectingSince = undefined;
    return now - (this.#connectingSince ?? now) >= CONNECT_TIMEOUT_MS;
  }

  close(): void {
    // grpc-js would leave a socket that is still connecting open, and never use or close it.
    if (this.#isConnecting) this.#sockets.abort();
    this.client.close();
  }

  /** After a failure, gRPC reports TRANSIENT_FAILURE during its further attempts too. */
  get #isConnecting(): boolean {
    const state = this.client.getChannel().getConnectivityState(false);
    return state === grpc.connectivityState.CONNECTING || state === grpc.connectivityState.TRANSIENT_FAILURE;
  }
}

/** Gives gRPC the channel's socket options as its address. gRPC passes them on to net.connect. */
class SocketResolver implements grpc.experimental.Resolver {
  #answered = false;

  constructor(
    _target: unknown,
    private readonly listener: grpc.experimental.ResolverListener,
    private readonly options: grpc.ChannelOptions,
  ) {}

  static getDefaultAuthority(): string {
    return "localhost";
  }

  updateResolution(): void {
    if (this.#answered) return;
    this.#answered = true;
    const endpoints = [{ addresses: [this.options[SOCKET_OPTION] as TcpAddress] }];
    process.nextTick(() => this.listener(grpc.experimental.statusOrFromValue(endpoints), {}, null, ""));
  }

  /** gRPC calls this when the channel becomes idle, and resolves again when it is next used. */
  destroy(): void {
    this.#answered = false;
  }
}

grpc.experimental.registerResolver(SCHEME, SocketResolver);

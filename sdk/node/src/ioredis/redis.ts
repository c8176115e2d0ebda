import * as ioredis from "ioredis";
import { Client } from "../client.js";
import { isUnreachable } from "../errors.js";
import { Timer } from "../runtime.js";
import { connectionClosed, toIoredisError } from "./errors.js";
import * as settings from "./options.js";
import { toIoredisReply } from "./replies.js";
import { Request } from "./request.js";
import { Session } from "./session.js";

const RECONNECT_PAUSE_MS = 500;

/**
 * An ioredis client whose commands go through slotgate. Its command methods, pipelines and scripts are
 * those of ioredis, which all end in `sendCommand`. It opens no connection to Redis.
 */
export class Redis extends ioredis.Redis {
  declare static Cluster: typeof SlotgateCluster & typeof ioredis.Cluster;
  readonly #target: string | Client;
  readonly #options: settings.RedisOptions;
  readonly #pause = new Timer(() => this.#reconnect());
  #session: Session;

  static override createClient(...args: unknown[]): Redis {
    return new Redis(...(args as settings.RedisArguments));
  }

  constructor(...args: settings.RedisArguments) {
    const { target, options } = settings.parseArguments(args);
    // A Client batches calls by itself.
    super({ ...options, tls: undefined, lazyConnect: true, enableAutoPipelining: false } as { lazyConnect: true });
    this.#target = target;
    this.#options = options;
    this.#session = this.#newSession();
    if (!options.lazyConnect) this.#connectInBackground();
  }

  /** The Client behind it, for what ioredis has no command for. */
  get slotgate(): Client {
    return this.#session.client;
  }

  /** Waits until a server answers. If none does in time it rejects, and goes on trying. Commands need not wait for it. */
  override connect(callback?: ioredis.Callback<void>): Promise<void> {
    const connected = this.#connect();
    if (callback) connected.then(() => callback(null), callback);
    return connected;
  }

  /** Closes the Client, unless it was passed in. */
  override disconnect(reconnect = false): void {
    if (reconnect || this.status === "end") return;
    this.#pause.clear();
    this.#setStatus("close");
    this.#setStatus("end");
    if (this.slotgate !== this.#target) void this.slotgate.close();
  }

  override duplicate(override?: settings.RedisOptions): Redis;
  /** This signature satisfies that of ioredis, whose result type depends on the options. */
  override duplicate(override?: object): never;
  override duplicate(override?: object): Redis {
    return new Redis(this.#target, { ...this.#options, ...override });
  }

  override monitor(callback?: ioredis.Callback<ioredis.Redis>): Promise<ioredis.Redis> {
    const refused = this.call("monitor") as Promise<ioredis.Redis>;
    if (callback) refused.catch(callback);
    return refused;
  }

  /** @param pipeline It is set for the commands of a pipeline, which come one after another in one turn. */
  override sendCommand(command: ioredis.Command, pipeline?: unknown): unknown {
    if (this.status === "wait") this.#connectInBackground();
    const request = new Request(command, pipeline !== undefined);
    if (this.options.replyMapping === "resp3") command.setReplyContext({ protocol: 3, replyMapping: "resp3" });
    this.#run(request).then(
      (reply) => command.resolve(toIoredisReply(reply, request, this.options)),
      (error: unknown) => {
        if (this.status === "ready" && isUnreachable(error)) this.#lose(error);
        command.reject(toIoredisError(error, request));
      },
    );
    return command.promise;
  }

  async #run(request: Request) {
    if (this.status === "end" || this.#session.isQuitting) throw connectionClosed();
    const reply = await this.#session.run(request);
    if (request.name === "quit") this.disconnect();
    return reply;
  }

  #newSession(): Session {
    const target = this.#target;
    return new Session(target instanceof Client ? target : new Client(target, settings.clientOptions(this.#options)));
  }

  async #connect(): Promise<void> {
    if (this.status === "connecting" || this.status === "ready") {
      throw new Error("Redis is already connecting/connected");
    }
    if (this.status === "end") this.#session = this.#newSession();
    const session = this.#session;
    const isWanted = () => session === this.#session && this.status === "connecting";
    this.#setStatus("connecting");
    try {
      await session.client.waitReady();
    } catch (error) {
      if (!isWanted()) throw connectionClosed();
      this.#lose(error);
      throw error;
    }
    if (!isWanted()) throw connectionClosed();
    this.#setStatus("connect");
    this.#setStatus("ready");
  }

  #connectInBackground(): void {
    this.#connect().catch(() => undefined); // It has emitted the error.
  }

  #reconnect(): void {
    if (this.status === "reconnecting") this.#connectInBackground();
  }

  /** Tells the application that no server answers. Some packages stop sending commands while the status says so. */
  #lose(error: unknown): void {
    this.#setStatus("close");
    this.#setStatus("reconnecting");
    this.#pause.set(RECONNECT_PAUSE_MS);
    process.nextTick(() => this.silentEmit("error", error));
  }

  #setStatus(status: ioredis.Redis["status"]): void {
    this.status = status;
    process.nextTick(() => this.emit(status));
  }
}

/** Takes the arguments of ioredis's Cluster. It has another name, because ioredis looks for slots in a class of that one. */
export class SlotgateCluster extends Redis {
  constructor(servers: settings.ClusterNode[], { redisOptions, ...options }: settings.ClusterOptions = {}) {
    super(servers.map(settings.targetOf).join(","), { ...options, ...redisOptions });
  }

  /** Returns itself as the only primary, since its SCAN and KEYS cover all shards. */
  nodes(role: ioredis.NodeRole = "all"): Redis[] {
    return role === "slave" ? [] : [this];
  }
}

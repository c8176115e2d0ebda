/** The ways in which @keyv/redis is told where to connect. Here each address is that of a slotgate server. */
import * as check from "../arguments.js";
import { Client } from "../client.js";
import type { ClientOptions } from "../types.js";

export type RedisClientOptions = ClientOptions & { url: string };
export type RedisClusterOptions = ClientOptions & { rootNodes: { url: string }[] };

/** A target, a Client to share, or the options of `createClient` or `createCluster`. */
export type KeyvRedisConnect = string | Client | RedisClientOptions | RedisClusterOptions;

export function createClient({ url, ...options }: RedisClientOptions): Client {
  return new Client(url, options);
}

export function createCluster({ rootNodes, ...options }: RedisClusterOptions): Client {
  return new Client(rootNodes.map((node) => node.url).join(","), options);
}

export function createSentinel(): never {
  throw new TypeError("the slotgate server talks to Sentinel: start it with --sentinel-primary, and pass its address");
}

/** It exists for code that imports it. A Client decides for itself when to connect again. */
export function defaultReconnectStrategy(attempts: number): number {
  return Math.min(50 * 2 ** attempts, 500);
}

export function open(connect: KeyvRedisConnect, options: ClientOptions): Client {
  if (connect instanceof Client) {
    const [name] = Object.keys(options);
    if (name) throw new TypeError(`the option "${name}" cannot apply to a Client that is passed in`);
    return connect;
  }
  if (!check.isRecord(connect)) return new Client(connect, options);
  return "rootNodes" in connect ? createCluster({ ...connect, ...options }) : createClient({ ...connect, ...options });
}

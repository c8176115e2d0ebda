/** The arguments of ioredis's constructors. Here each address is that of a slotgate server. */
import { isIPv6 } from "node:net";
import type * as ioredis from "ioredis";
import { isRecord } from "../arguments.js";
import { Client } from "../client.js";
import type { ClientOptions } from "../types.js";

/** The options of a Client, and those of ioredis. Of these, the ones about connections and retries have no effect. */
export type RedisOptions = Omit<ioredis.RedisOptions, "tls"> & ClientOptions;
export type ClusterOptions = Omit<ioredis.ClusterOptions, "redisOptions"> &
  ClientOptions & { redisOptions?: RedisOptions };
export type ClusterNode = string | { host?: string; port?: number };

export type RedisArguments =
  | [target: string | Client, options?: RedisOptions]
  | [port: number, host?: string, options?: RedisOptions]
  | [port: number, options: RedisOptions]
  | [options: RedisOptions];

export function parseArguments(args: RedisArguments): { target: string | Client; options: RedisOptions } {
  const [first, second] = args;
  const options = args.find((arg): arg is RedisOptions => isRecord(arg) && !(arg instanceof Client)) ?? {};
  if (options.db) throw new TypeError("the slotgate server chooses the database: put its number in --seeds");
  if (options.sentinels) throw new TypeError("the slotgate server talks to Sentinel: start it with --sentinel-primary");
  if (typeof first === "string" || first instanceof Client) return { target: first, options };
  const host = typeof second === "string" ? second : options.host;
  return { target: targetOf({ host, port: typeof first === "number" ? first : options.port }), options };
}

export function targetOf(node: ClusterNode): string {
  if (typeof node === "string") return node;
  const { host = "localhost", port } = node;
  if (port === undefined) throw new TypeError("give the address of a slotgate server, with its port");
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

export function clientOptions(options: RedisOptions): ClientOptions {
  const { token, tokenFile, tls, timeoutMs = options.commandTimeout, localCacheBytes } = options;
  return { token, tokenFile, tls, timeoutMs, localCacheBytes };
}

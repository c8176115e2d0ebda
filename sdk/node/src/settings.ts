import * as check from "./arguments.js";
import { Tls } from "./tls.js";
import { Token } from "./token.js";
import type { ClientOptions } from "./types.js";

export const DEFAULT_TIMEOUT_MS = 3000;
/** A socket, without the user or the options that a Redis URL may have. */
const SOCKET = /^unix:(?!\/\/[^/]*@|.*\?.*=)/;
const HOST_PORT = /^(?:dns:\/\/\/)?(?:\[(?<ipv6>[^\s\]]+)\]|(?<name>[^\s:/[\]]+)):(?<port>\d{1,5})$/;

const OPTIONS = {
  token: check.text,
  tokenFile: check.text,
  tls: checkTls,
  timeoutMs: check.milliseconds,
  localCacheBytes: check.count,
  leases: check.flag,
  failOpen: check.count,
};

export interface Host {
  name: string;
  port: number;
}

/** The checked arguments of a client. Its target is either hosts or the path of a Unix socket. */
export type Settings = ReturnType<typeof parseSettings>;

export function parseSettings(target: string, options: ClientOptions = {}) {
  target = check.text("target", target).trim();
  check.options(options, OPTIONS);
  const { token = "", tokenFile, tls, timeoutMs, localCacheBytes = 0, leases = true, failOpen = 0 } = options;
  if (token && tokenFile !== undefined) throw new TypeError("give either token or tokenFile, not both");
  const isSocket = SOCKET.test(target);
  return {
    hosts: isSocket ? [] : target.split(",").map((part) => parseHost(part.trim())),
    path: isSocket ? target.replace(/^unix:(\/\/)?/, "") : undefined,
    token: new Token(token, tokenFile),
    tls: tls ? new Tls(tls === true ? {} : tls) : undefined,
    timeoutMs: timeoutMs ?? DEFAULT_TIMEOUT_MS,
    explicitTimeoutMs: timeoutMs,
    localCacheBytes,
    leases,
    failOpen,
  };
}

function parseHost(part: string): Host {
  const groups = HOST_PORT.exec(part)?.groups;
  const name = groups?.ipv6 ?? groups?.name;
  const port = Number(groups?.port);
  if (name === undefined || name.includes("@") || port < 1 || port > 65535) {
    // The target is not quoted, since a Redis URL may hold a password.
    throw new TypeError("target must be HOST:PORT, several of these with commas, or unix:///PATH");
  }
  return { name, port };
}

function checkTls(name: string, value: unknown): void {
  if (typeof value === "boolean" || (typeof value === "object" && value !== null)) return;
  throw check.wrongType(name, "true, false or an object", value);
}

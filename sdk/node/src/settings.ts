import * as grpc from "@grpc/grpc-js";
import * as check from "./arguments.js";
import type { ClientOptions, TlsOptions } from "./types.js";

const DEFAULT_TIMEOUT_MS = 3000;
/** A socket, without the user or the options that a Redis URL may have. */
const SOCKET = /^unix:(?!\/\/[^/]*@|.*\?.*=)/;
const HOST_PORT = /^(?:dns:\/\/\/)?(?:\[(?<ipv6>[^\s\]]+)\]|(?<name>[^\s:/[\]]+)):(?<port>\d{1,5})$/;

export interface Host {
  name: string;
  port: number;
}

/** The checked arguments of a client. */
export interface Settings {
  target: string;
  /** Empty for a Unix socket. */
  hosts: Host[];
  metadata: grpc.Metadata;
  credentials: grpc.ChannelCredentials;
  /** Whether TLS is used, and with which name in place of the host's. */
  tls: { servername?: string } | undefined;
  timeoutMs: number;
}

export function parseSettings(target: string, options: ClientOptions = {}): Settings {
  target = check.text("target", target).trim();
  check.options(options, { token: check.text, tls: checkTls, timeoutMs: check.milliseconds });
  const tls = options.tls === true ? {} : options.tls === false ? undefined : options.tls;
  return {
    target,
    hosts: SOCKET.test(target) ? [] : target.split(",").map((part) => parseHost(part.trim())),
    metadata: authorization(options.token?.trim()),
    credentials: tls
      ? grpc.credentials.createSsl(pem("ca", tls), pem("key", tls), pem("cert", tls))
      : grpc.credentials.createInsecure(),
    tls,
    timeoutMs: options.timeoutMs ?? DEFAULT_TIMEOUT_MS,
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

function authorization(token: string | undefined): grpc.Metadata {
  const metadata = new grpc.Metadata();
  if (!token) return metadata;
  if (/[^ -~]/.test(token)) throw new TypeError("token has a character that is not printable ASCII");
  metadata.set("authorization", `Bearer ${token}`);
  return metadata;
}

function checkTls(name: string, value: unknown): void {
  if (typeof value === "boolean") return;
  if (typeof value !== "object" || value === null) throw check.wrongType(name, "true, false or an object", value);
  const tls: TlsOptions = value;
  check.options(tls, { ca: check.data, cert: check.data, key: check.data, servername: check.text });
  if ((tls.cert === undefined) !== (tls.key === undefined))
    throw new TypeError("tls needs both cert and key, or neither");
}

function pem(name: "ca" | "cert" | "key", tls: TlsOptions): Buffer | null {
  if (tls[name] === undefined) return null;
  const content = check.bytes(name, tls[name]);
  if (!content.includes("-----BEGIN ")) throw new TypeError(`tls.${name} must be PEM text, not the path of a file`);
  return content;
}

import { readFileSync } from "node:fs";
import { isIP, type NetConnectOpts } from "node:net";
import tls from "node:tls";
import * as check from "./arguments.js";
import type { TlsOptions } from "./types.js";

const OPTIONS = { ca: pem, cert: pem, key: pem, certFile: check.text, keyFile: check.text, servername: check.text };

/** The TLS settings of a client. Its certificate may be in files that are renewed. */
export class Tls {
  #context: tls.SecureContext;

  constructor(private readonly options: TlsOptions) {
    check.options(options, OPTIONS);
    const { cert, key, certFile, keyFile } = options;
    if (!cert !== !key) throw new TypeError("tls needs both cert and key, or neither");
    if (!certFile !== !keyFile) throw new TypeError("tls needs both certFile and keyFile, or neither");
    if (cert && certFile) throw new TypeError("give either cert or certFile, not both");
    this.#context = this.#load();
  }

  /** Connects to a server whose certificate must have the name of `host`, which may be an IP address. */
  connect(address: NetConnectOpts, host: string): tls.TLSSocket {
    try {
      if (this.options.certFile) this.#context = this.#load();
    } catch {
      // The files are being replaced, so the last pair that matched is used.
    }
    const name = this.options.servername ?? host;
    return tls.connect({
      ...address,
      secureContext: this.#context,
      ALPNProtocols: ["h2"],
      rejectUnauthorized: true,
      servername: isIP(name) ? undefined : name, // TLS allows no address here, and Node refuses one from version 25.
      checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate),
    });
  }

  #load(): tls.SecureContext {
    const { ca, cert, key, certFile, keyFile } = this.options;
    const files = certFile && keyFile && { cert: pem("cert", readFileSync(certFile)), key: readFileSync(keyFile) };
    return tls.createSecureContext({ ca: pem("ca", ca), cert: pem("cert", cert), key: pem("key", key), ...files });
  }
}

function pem(name: string, value: unknown): Buffer | undefined {
  if (value === undefined) return undefined;
  const content = check.bytes(name, value);
  if (!content.includes("-----BEGIN ")) throw new TypeError(`tls.${name} must be PEM text, not the path of a file`);
  return content;
}

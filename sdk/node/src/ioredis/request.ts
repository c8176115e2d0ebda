import type { Command } from "ioredis";
import { type KeyName, nameOf } from "../key.js";

/** ioredis 5 does not know the keys of these. */
const WITH_SUBCOMMAND = new Set(["memory", "object", "xgroup", "xinfo"]);

/** A command of ioredis, as bytes. They are copied, since the caller may change its own while the command waits. */
export class Request {
  /** In lower case. */
  readonly name: string;
  readonly args: Buffer[];

  constructor(
    readonly command: Command,
    readonly isPipelined: boolean,
  ) {
    this.name = command.name.toLowerCase();
    this.args = command.args.map(toBytes);
  }

  get words(): Buffer[] {
    return [toBytes(this.name), ...this.args];
  }

  /** Where ioredis knows no key, as for a module's command, it is the first argument that is not a subcommand. */
  get keys(): KeyName[] {
    const known = this.command.getKeys().map(toBytes);
    const first = WITH_SUBCOMMAND.has(this.name) ? 1 : 0;
    return (known.length > 0 ? known : this.args.slice(first, first + 1)).map(nameOf);
  }

  /** Returns an argument in lower case, to compare it with a keyword. */
  keyword(index: number): string | undefined {
    return this.args[index]?.toString().toLowerCase();
  }
}

function toBytes(arg: unknown): Buffer {
  return Buffer.isBuffer(arg) ? Buffer.from(arg) : Buffer.from(String(arg));
}

import type { Command } from "ioredis";
import { type KeyName, nameOf } from "../key.js";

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

  /** For a command that ioredis does not know, such as a module's, the first argument counts as the key. */
  get keys(): KeyName[] {
    const known = this.command.getKeys().map(toBytes);
    return (known.length > 0 ? known : this.args.slice(0, 1)).map(nameOf);
  }

  /** Returns an argument in lower case, to compare it with a keyword. */
  keyword(index: number): string | undefined {
    return this.args[index]?.toString().toLowerCase();
  }
}

function toBytes(arg: unknown): Buffer {
  return Buffer.isBuffer(arg) ? Buffer.from(arg) : Buffer.from(String(arg));
}

/** SCAN and KEYS, on all shards. The server lists the keys with the pattern's literal prefix, and the rest is matched here. */
import { randomInt } from "node:crypto";
import type { Client } from "../client.js";
import { SlotgateError } from "../errors.js";
import { type KeyName, nameOf } from "../key.js";
import { scanPage, START } from "../pages.js";
import { replyError, wrongArity } from "./errors.js";
import { Pattern } from "./pattern.js";
import { Recent } from "./recent.js";
import type { Request } from "./request.js";

/**
 * The server's cursors, by the numbers that callers get in their place: they expect a cursor to fit in a number.
 * The numbers are random, so that one from another process is refused.
 */
const cursors = new Recent<Buffer>(10_000);

export async function keys(client: Client, { args }: Request): Promise<Buffer[]> {
  if (args.length !== 1) throw wrongArity("keys");
  const pattern = new Pattern(args[0] as Buffer);
  const found = new Map<KeyName, Buffer>(); // A scan may repeat a key, and KEYS must not.
  for await (const key of client.scan(pattern.prefix)) {
    if (pattern.matches(key)) found.set(nameOf(key), key);
  }
  return [...found.values()];
}

export async function scan(client: Client, request: Request): Promise<[cursor: string, keys: Buffer[]]> {
  const { cursor, pattern, type } = parseScan(request);
  const page = await client[scanPage](pattern.prefix, cursor);
  const matching = page.keys.filter((key) => pattern.matches(key));
  return [numberOf(page.cursor), type === undefined ? matching : await withType(client, matching, type)];
}

/** COUNT is only a hint, and is left to the server. */
function parseScan(request: Request) {
  const number = request.keyword(0);
  if (number === undefined) throw wrongArity("scan");
  const cursor = number === "0" ? START : cursors.get(number);
  if (!cursor) throw replyError("ERR invalid cursor");
  const options = new Map<string | undefined, Buffer>();
  for (let index = 1; index < request.args.length; index += 2) {
    const [name = "", value] = [request.keyword(index), request.args[index + 1]];
    if (!value || !["match", "count", "type"].includes(name)) throw replyError("ERR syntax error");
    options.set(name, value);
  }
  const pattern = new Pattern(options.get("match") ?? Buffer.from("*"));
  return { cursor, pattern, type: options.get("type")?.toString().toLowerCase() };
}

function numberOf(cursor: Buffer): string {
  if (cursor.length === 0) return "0";
  const number = String(randomInt(1, 2 ** 48));
  cursors.set(number, Buffer.from(cursor)); // The copy lets go of the page, whose memory the cursor shares.
  return number;
}

async function withType(client: Client, keys: Buffer[], type: string): Promise<Buffer[]> {
  if (keys.length === 0) return keys;
  const commands = keys.map((key) => ["TYPE", key]);
  const types = await client.execute(commands, { idempotent: true });
  const failure = types.find((reply) => reply instanceof SlotgateError);
  if (failure) throw failure;
  return keys.filter((_, index) => (types[index] as string).toLowerCase() === type);
}

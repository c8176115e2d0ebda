/** Scripts by digest. The server takes a script's source, so the process keeps the sources as a node would. */
import { createHash } from "node:crypto";
import { replyError, wrongArity } from "./errors.js";
import { Recent } from "./recent.js";
import { unsupported } from "./refusals.js";
import type { Request } from "./request.js";

export const SCRIPT_COMMANDS = new Set(["eval", "eval_ro", "evalsha", "evalsha_ro"]);

const sources = new Recent<string>(10_000);

/** Returns the arguments of `Client.eval` for one of SCRIPT_COMMANDS. */
export function parseEval(request: Request) {
  const [script, count, ...words] = request.args;
  if (!script || !count) throw wrongArity(request.name);
  if (!/^-?\d+$/.test(String(count))) throw replyError("ERR value is not an integer or out of range");
  const keyCount = Number(count);
  if (keyCount < 0) throw replyError("ERR Number of keys can't be negative");
  if (keyCount > words.length) throw replyError("ERR Number of keys can't be greater than number of args");
  const source = request.name.startsWith("evalsha") ? sourceOf(request) : String(script);
  if (!request.name.startsWith("evalsha")) load(source);
  return {
    source,
    keys: words.slice(0, keyCount),
    args: words.slice(keyCount),
    readOnly: request.name.endsWith("_ro"),
  };
}

/** Runs SCRIPT LOAD or SCRIPT EXISTS. */
export function runScriptCommand(request: Request): string | bigint[] {
  const [subcommand, rest] = [request.keyword(0), request.args.slice(1).map(String)];
  if (subcommand === "exists") return rest.map((digest) => BigInt(sources.get(digest.toLowerCase()) !== undefined));
  if (subcommand !== "load")
    throw unsupported("SCRIPT, but for LOAD and EXISTS", "the server manages the nodes' scripts");
  if (rest.length !== 1) throw wrongArity("script|load");
  return load(String(rest[0]));
}

function load(source: string): string {
  const digest = createHash("sha1").update(source).digest("hex");
  sources.set(digest, source);
  return digest;
}

function sourceOf(request: Request): string {
  const known = sources.get(request.keyword(0) ?? "");
  if (known !== undefined) return known;
  // A command from `defineCommand` turns into an EVAL when it is written for a socket that it has not seen.
  const { command } = request;
  command.toWritable({});
  if (command.name !== "eval") throw replyError("NOSCRIPT No matching script. Please use EVAL.");
  const source = String(command.args[0]);
  load(source);
  return source;
}

import * as ioredis from "ioredis";
import { SlotgateError } from "../errors.js";
import type { Request } from "./request.js";

const ReplyError = ioredis.ReplyError as new (message: string) => Error;

const CROSS_SLOT =
  "CROSSSLOT Keys in request don't hash to the same slot: give them one hash tag, as in {user:7}:cart, " +
  "or send a pipeline with a command for each key";

export const replyError = (message: string) => new ReplyError(message);
export const connectionClosed = () => new Error("Connection is closed.");
export const wrongArity = (name: string) => replyError(`ERR wrong number of arguments for '${name}' command`);

/**
 * Returns a ReplyError for what Redis would have refused, with the SlotgateError as its `cause`. Other failures
 * stay as they are, because ioredis has no error that tells an unknown outcome from a command that did not run.
 */
export function toIoredisError(error: unknown, request: Request): Error {
  if (error instanceof SlotgateError && error.code === "CANCELLED") return connectionClosed();
  const reply = error instanceof SlotgateError ? replyOf(error, request) : undefined;
  const converted = reply === undefined ? (error as Error) : Object.assign(replyError(reply), { cause: error });
  if (!(converted instanceof ReplyError)) return converted;
  const { name, args } = request.command;
  return Object.assign(converted, { command: { name, args: hasSecrets(request) ? [] : args } });
}

function replyOf({ reason, reply, details }: SlotgateError, { name }: Request): string | undefined {
  switch (reason) {
    case "WRONG_TYPE":
      return reply ?? "WRONGTYPE Operation against a key holding the wrong kind of value";
    case "COMMAND_ERROR":
    case "SCRIPT_ERROR":
    case "CLUSTER_FULL":
    case "CLUSTER_REFUSED":
      return reply;
    case "CROSS_SLOT":
      return CROSS_SLOT;
    case "FORBIDDEN":
      return `NOPERM ${details}`;
    case "BAD_REQUEST":
      if (name === "exec") return `EXECABORT Transaction discarded because of: ${details}`;
      return details.includes("number of arguments") ? wrongArity(name).message : `ERR ${details}`;
    default:
      return undefined;
  }
}

/** Reports whether a command's arguments may hold a password, which must not reach a log with the error. */
function hasSecrets({ name }: Request): boolean {
  return ["auth", "hello", "acl", "config", "migrate", "sentinel"].includes(name);
}

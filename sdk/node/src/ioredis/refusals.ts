/** The commands that cannot work through slotgate, with what to use in their place. The server refuses the rest. */
import { replyError } from "./errors.js";
import type { Request } from "./request.js";

const BLOCKING = "it blocks a connection. Poll with its form that does not block, or keep ioredis for it";

const REASONS = new Map(
  Object.entries({
    "subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe publish spublish pubsub":
      "it is pub/sub. Keep ioredis for messaging",
    "blpop brpop brpoplpush blmove blmpop bzpopmin bzpopmax bzmpop": BLOCKING,
    "wait waitaof": "it needs a connection of its own. Keep ioredis for writes that wait for replicas",
    watch: "it needs a connection of its own. Use a Lua script, or redis.slotgate.set with ifEquals",
    "flushdb flushall": "other callers share the cluster. Use redis.slotgate.deletePrefix",
    "select swapdb move": "the server chooses the database. Put its number in --seeds, or use keyPrefix",
    "auth hello": "the server holds the credentials of Redis. Use the option token",
    "fcall fcall_ro function": "it is for Redis Functions. Use defineCommand or eval",
    "info dbsize monitor": "it is about one node. Use the server's status page, or redis-cli",
  }).flatMap(([names, reason]) => names.split(" ").map((name) => [name, reason] as const)),
);

export function refusalOf(request: Request): Error | undefined {
  if (request.name === "select" && request.keyword(0) === "0") return undefined;
  const reason = blocksOnStreams(request) ? BLOCKING : REASONS.get(request.name);
  return reason === undefined ? undefined : unsupported(request.name.toUpperCase(), reason);
}

export function unsupported(what: string, reason: string): Error {
  return replyError(`ERR slotgate does not support ${what}: ${reason}`);
}

function blocksOnStreams(request: Request): boolean {
  if (request.name !== "xread" && request.name !== "xreadgroup") return false;
  // XREADGROUP begins with GROUP and two names, which may be any words.
  const options = request.args.map((_, index) => request.keyword(index)).slice(request.name === "xread" ? 0 : 3);
  return options.slice(0, options.indexOf("streams")).includes("block");
}

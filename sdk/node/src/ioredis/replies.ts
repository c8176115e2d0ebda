/** Converts the server's replies, which are RESP3, to what ioredis's parser would give to a command. */
import { SlotgateError } from "../errors.js";
import type { Value } from "../types.js";
import { isMap } from "../values.js";
import { toIoredisError } from "./errors.js";
import type { Request } from "./request.js";
import { TransactionReply } from "./transaction.js";

interface Format {
  stringNumbers?: boolean;
  replyMapping?: string;
}

/** In RESP3 these give a list of pairs, and in RESP2 one flat list. */
// prettier-ignore
const FLAT_IN_RESP2 = new Set([
  "hrandfield", "zdiff", "zinter", "zunion", "zpopmax", "zpopmin", "zrandmember",
  "zrange", "zrangebyscore", "zrevrange", "zrevrangebyscore",
]);
/** In RESP3 these give a map, and in RESP2 a list of pairs. */
const PAIRS_IN_RESP2 = new Set(["xread", "xreadgroup"]);

export function toIoredisReply(reply: Value | TransactionReply, request: Request, format: Format): unknown {
  if (reply instanceof TransactionReply) {
    return reply.requests.map((queued, index) => toIoredisReply(reply.values[index] ?? null, queued, format));
  }
  const converted = convert(reply, request, format);
  if (!Array.isArray(converted) || format.replyMapping === "resp3") return converted;
  if (FLAT_IN_RESP2.has(request.name)) return converted.flat();
  return PAIRS_IN_RESP2.has(request.name) ? inPairs(converted) : converted;
}

function convert(value: Value, request: Request, format: Format): unknown {
  const isResp3 = format.replyMapping === "resp3";
  if (value instanceof SlotgateError) return toIoredisError(value, request);
  if (Array.isArray(value)) {
    const items = value.map((item) => convert(item, request, format));
    return isResp3 && isMap(value) ? Object.fromEntries(inPairs(items)) : items;
  }
  switch (typeof value) {
    case "string":
      return Buffer.from(value);
    case "bigint":
      return format.stringNumbers ? String(value) : Number(value);
    case "number":
      if (format.stringNumbers) return formatDouble(value);
      return isResp3 ? value : Buffer.from(formatDouble(value));
    case "boolean":
      return isResp3 ? value : Number(value);
    default:
      return value;
  }
}

/** Gives the shortest digits that read back as the same number, as Redis does from 7.2. */
function formatDouble(value: number): string {
  return String(value).replace("Infinity", "inf").replace("NaN", "nan");
}

function inPairs(items: unknown[]): [unknown, unknown][] {
  return Array.from({ length: items.length / 2 }, (_, index) => [items[2 * index], items[2 * index + 1]]);
}

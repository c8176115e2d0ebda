import type { Client } from "../client.js";
import { isOutage, SlotgateError } from "../errors.js";
import type { Value } from "../types.js";
import type { Request } from "./request.js";

const MAX_COMMANDS = 128;
const MAX_BYTES = 32 << 10;

/** Commands that only read, and so may be sent again when their reply was lost. Any other is sent once. */
const READS = new Set(
  `bitcount bitfield_ro bitpos dump exists expiretime geodist geohash geopos geosearch getbit getrange hexists hget
  hgetall hkeys hlen hmget hrandfield hscan hstrlen hvals lindex llen lpos lrange pexpiretime pfcount pttl scard sdiff
  sinter sintercard sismember smembers smismember srandmember sscan strlen sunion ttl type xlen xpending xrange xread
  xrevrange zcard zcount zdiff zinter zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank zrevrange
  zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion`.split(/\s+/),
);

/**
 * Consecutive commands on one key that go in one Execute, which runs them in order. Without it, each command
 * on a busy key would wait for a round trip of the one before.
 */
export class Batch {
  /** It takes commands until it is sent. */
  #isOpen = true;
  readonly #requests: Request[] = [];
  #bytes = 0;
  #replies: Value[] = [];
  readonly #ended: Promise<void>;

  /** @param inTurn Calls its argument once the earlier calls on the key have ended. */
  constructor(
    private readonly client: Client,
    inTurn: (run: () => Promise<void>) => Promise<void>,
  ) {
    this.#ended = inTurn(() => this.#run()).catch((error: unknown) => {
      this.#isOpen = false;
      if (this.#replies.length === 0) throw error;
    });
  }

  /** Reports whether the command can join, and would keep the call small. */
  hasRoomFor(request: Request): boolean {
    return this.#isOpen && this.#requests.length < MAX_COMMANDS && this.#bytes + sizeOf(request) <= MAX_BYTES;
  }

  async add(request: Request): Promise<Value> {
    const index = this.#requests.push(request) - 1;
    this.#bytes += sizeOf(request);
    await this.#ended;
    const reply = this.#replies[index] ?? null;
    if (reply instanceof SlotgateError) throw reply;
    return reply;
  }

  /** It also fails if one command met an outage, so that the calls that wait for it do too. */
  async #run(): Promise<void> {
    await Promise.resolve(); // The caller's next commands can still join.
    this.#isOpen = false;
    this.#replies = await this.#send(this.#requests);
    const outage = this.#replies.filter((reply) => reply instanceof SlotgateError).find(isOutage);
    if (outage) throw outage;
  }

  async #send(requests: Request[]): Promise<Value[]> {
    const commands = requests.map((request) => request.words);
    try {
      return await this.client.execute(commands, { idempotent: requests.every(({ name }) => READS.has(name)) });
    } catch (error) {
      if (!refusesCommand(error)) throw error;
      if (requests.length === 1) return [error];
      // None has run. Each is sent alone, so that only the one that was refused fails.
      const replies: Value[] = [];
      for (const request of requests) {
        replies.push(...(await this.#send([request]).catch((failure: unknown) => [failure as SlotgateError])));
      }
      return replies;
    }
  }
}

function refusesCommand(error: unknown): error is SlotgateError {
  return error instanceof SlotgateError && ["BAD_REQUEST", "FORBIDDEN", "CROSS_SLOT"].includes(error.reason ?? "");
}

function sizeOf({ args }: Request): number {
  return args.reduce((size, arg) => size + arg.length, 0);
}

import type { Client } from "../client.js";
import { afterDeleting, SlotgateError } from "../errors.js";
import { KeyOrder } from "../key-order.js";
import type { KeyName } from "../key.js";
import type { Value } from "../types.js";
import { Batch } from "./batch.js";
import { replyError, wrongArity } from "./errors.js";
import { refusalOf } from "./refusals.js";
import type { Request } from "./request.js";
import { keys, scan } from "./scan.js";
import { parseEval, runScriptCommand, SCRIPT_COMMANDS } from "./scripts.js";
import { Transaction, type TransactionReply } from "./transaction.js";

type Reply = Value | TransactionReply;

/** What a connection is to ioredis: it keeps commands in order, holds a transaction, and picks the call for each. */
export class Session {
  isQuitting = false;
  readonly #order = new KeyOrder();
  /** For each key, the batch that is its last call. */
  readonly #batches = new Map<KeyName, Batch>();
  readonly #running = new Set<Promise<unknown>>();
  #transaction: Transaction | undefined;

  constructor(readonly client: Client) {}

  async run(request: Request): Promise<Reply> {
    const reply = this.#transaction ? this.#continue(this.#transaction, request) : this.#start(request);
    if (!(reply instanceof Promise)) return reply;
    this.#running.add(reply);
    try {
      return await reply;
    } finally {
      this.#running.delete(reply);
    }
  }

  #start(request: Request): Reply | Promise<Reply> {
    const { client } = this;
    const { name, args } = request;
    const refusal = refusalOf(request);
    if (refusal) throw refusal;
    if (SCRIPT_COMMANDS.has(name)) return this.#eval(request);
    switch (name) {
      case "get":
        if (args.length !== 1) throw wrongArity(name);
        return this.#inTurn(request.keys, "read", () => client.get(args[0] as Buffer));
      case "mget":
        if (args.length === 0) throw wrongArity(name);
        return this.#inTurn(request.keys, "read", () => mget(client, args));
      case "del":
        if (args.length === 0) throw wrongArity(name);
        return this.#inTurn(request.keys, undefined, async () => BigInt(await client.delete(args)));
      case "exists":
      case "touch":
      case "unlink":
        if (args.length <= 1) return this.#execute(request);
        return this.#inTurn(request.keys, undefined, () => sumOverKeys(client, request));
      case "keys":
        return this.#afterOthers().then(() => keys(client, request));
      case "scan":
        return this.#afterOthers().then(() => scan(client, request));
      case "script":
        return runScriptCommand(request);
      case "ping":
        if (args.length > 1) throw wrongArity(name);
        return client.waitReady().then(() => args[0] ?? "PONG");
      case "echo":
        if (args.length !== 1) throw wrongArity(name);
        return args[0] as Buffer;
      case "select":
      case "unwatch":
        return "OK";
      case "quit":
        this.isQuitting = true;
        return this.#afterOthers().then(() => "OK");
      case "multi":
        this.#transaction = new Transaction();
        return "OK";
      case "exec":
      case "discard":
        throw replyError(`ERR ${name.toUpperCase()} without MULTI`);
      default:
        return this.#execute(request);
    }
  }

  #continue(transaction: Transaction, request: Request): Reply | Promise<Reply> {
    switch (request.name) {
      case "multi":
        throw replyError("ERR MULTI calls can not be nested");
      case "exec":
        this.#transaction = undefined;
        return this.#inTurn(transaction.keys, undefined, () => transaction.run(this.client));
      case "discard":
      case "quit":
        this.#transaction = undefined;
        return request.name === "quit" ? this.#start(request) : "OK";
      default:
        return transaction.add(request);
    }
  }

  #eval(request: Request): Promise<Value> {
    const { source, keys, args, readOnly } = parseEval(request);
    // Equal calls, such as a rate limiter's, have the same effect in any order. Only a pipeline shows which was first.
    const kind = request.isPipelined ? undefined : JSON.stringify(request.args.map((arg) => arg.toString("latin1")));
    return this.#inTurn(request.keys, kind, () => this.client.eval(source, keys, args, { readOnly }));
  }

  #execute(request: Request): Promise<Value> {
    const { keys } = request;
    const key = keys.length === 1 ? keys[0] : undefined;
    const last = key === undefined ? undefined : this.#batches.get(key);
    if (last?.hasRoomFor(request)) return last.add(request);
    const batch = new Batch(this.client, (run) => this.#inTurn(keys, undefined, run));
    if (key === undefined) return batch.add(request);
    this.#batches.set(key, batch);
    return batch.add(request).finally(() => {
      if (this.#batches.get(key) === batch) this.#batches.delete(key);
    });
  }

  #inTurn<Result>(keys: KeyName[], kind: string | undefined, action: () => Promise<Result>): Promise<Result> {
    for (const key of keys) this.#batches.delete(key);
    return this.#order.run(keys, kind, action);
  }

  #afterOthers(): Promise<unknown> {
    return Promise.allSettled(this.#running);
  }
}

/** As in Redis, a key of another type is a miss. */
async function mget(client: Client, keys: Buffer[]): Promise<Value> {
  return (await client.mget(keys, { partial: true })).map((item) => {
    if (!(item instanceof SlotgateError)) return item;
    if (item.reason === "WRONG_TYPE") return null;
    throw item;
  });
}

/** Runs a command that counts keys once for each key, so that they may be in any slots. */
async function sumOverKeys(client: Client, { name, args }: Request): Promise<Value> {
  const commands = args.map((key) => [name, key]);
  const counts = await client.execute(commands, { idempotent: name !== "unlink" });
  const sum = counts.filter((count) => typeof count === "bigint").reduce((total, count) => total + count, 0n);
  const failure = counts.find((count) => count instanceof SlotgateError);
  if (failure) throw name === "unlink" ? afterDeleting(Number(sum), failure) : failure;
  return sum;
}

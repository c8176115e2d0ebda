import type { Call } from "./call.js";
import type * as pb from "./contract.js";
import { milliseconds } from "./duration.js";
import { fromReply, internal, SlotgateError, unavailable } from "./errors.js";
import { nameOf } from "./key.js";
import type { LocalCache } from "./local-cache.js";
import * as message from "./message.js";
import type { Queue } from "./queue.js";
import { Rpc, type RpcListener } from "./rpc.js";
import { now } from "./runtime.js";
import type { Server } from "./servers.js";
import { valueOrNull } from "./values.js";

const PATH = "/slotgate.cache.v1.CacheService/Multiplex";
/** Ids are encoded with 32 bits, so a stream is replaced before they run out. */
const MAX_ID = 2 ** 31;
/**
 * The Map of pending calls is copied after this many ids. V8 leaves the discarded tables of a long-lived
 * Map in the old generation, where they keep ended calls alive.
 */
const IDS_PER_MAP = 512;
/** After this many checks in which nothing arrived, a stream is sent a ping, and then counts as silent. */
const PING_CHECKS = 2;
const SILENT_CHECKS = 7;
/** An upload shows no progress until the server asks for more, so it gets more checks by its size. */
const UPLOAD_PER_CHECK = 16 << 10;
const MAX_UPLOAD_CHECKS = 15;

/** One Multiplex RPC on a connection of its own, and the calls that await a reply on it. */
export class Stream implements RpcListener {
  /** Settles with the reply to the first ping. */
  readonly opened: Promise<void>;
  readonly rpc: Rpc;
  features = new Set<string>();
  /** Whether it takes no more calls. */
  retired = false;
  ended = false;
  heardAt = 0;

  #opening: { resolve(): void; reject(error: SlotgateError): void } | undefined;
  /** The calls that are not answered, oldest first. An entry is null once its caller has left. */
  #pending = new Map<number, Call | null>();
  #nextId = 1;
  #copyPendingAt = IDS_PER_MAP;
  #pinged = false;
  #pingSentAt = 0;
  /** The last ping that was answered allows the use of kept values for this long, from when it was sent. */
  #trust = { sentAt: 0, ms: 0 };
  /** The local cache, while this stream fills it. */
  #cache: LocalCache | undefined;
  #quietChecks = 0;
  #uploadChecks = 0;
  #bytesRead = 0;

  constructor(
    readonly server: Server,
    authorization: string | undefined,
    private readonly queue: Queue,
    /** Called when a message has arrived, the stream has ended, or it can send again. */
    readonly onChange: () => void,
  ) {
    this.rpc = new Rpc(server.connect(), { ...server.headers, ":path": PATH, authorization }, this);
    this.opened = new Promise((resolve, reject) => (this.#opening = { resolve, reject }));
    this.ping();
  }

  /** The calls whose callers await a reply. */
  get calls(): Call[] {
    return [...this.#pending.values()].filter((call) => call !== null);
  }

  /** Whether the server owes it a reply, or its end. */
  get isWaiting(): boolean {
    return this.#pending.size > 0 || this.#pinged || this.retired;
  }

  get isSilent(): boolean {
    return this.#quietChecks >= SILENT_CHECKS + this.#uploadChecks;
  }

  get takesCalls(): boolean {
    return !this.retired && !this.isSilent;
  }

  get fillsCache(): boolean {
    return this.#cache !== undefined;
  }

  fillCache(cache: LocalCache): void {
    this.#cache = cache;
    cache.trust(this.#trust.sentAt, this.#trust.ms);
  }

  /** Empties the local cache if this stream has filled it, since no other stream is sent its reports. */
  leaveCache(): void {
    this.#cache?.dropAll();
    this.#cache = undefined;
  }

  send(calls: Call[], time: number): void {
    const packing = !this.features.has("packed-gets") ? "none" : this.#cache ? "tracked" : "packed";
    const request = message.encodeCalls(calls, this.#nextId, packing, time);
    for (const call of calls) {
      if (call.isTracked) call.mark = this.#cache?.mark(call.body, time);
      call.stream = this;
      call.id = this.#nextId++;
      this.#pending.set(call.id, call);
    }
    if (this.#nextId >= this.#copyPendingAt + this.#pending.size) {
      this.#pending = new Map(this.#pending);
      this.#copyPendingAt = this.#nextId + IDS_PER_MAP;
    }
    const checks = Math.min(Math.floor(request.length / UPLOAD_PER_CHECK), MAX_UPLOAD_CHECKS);
    this.#uploadChecks = Math.max(this.#uploadChecks, checks);
    this.rpc.send(request);
  }

  ping(): void {
    if (this.#pinged) return;
    this.#pinged = true;
    this.#pingSentAt = now();
    this.rpc.send(message.PING);
  }

  /** Tells the server that the reply to a call is no longer wanted. */
  cancel(call: Call): void {
    if (this.features.has("cancel")) this.rpc.send(message.encodeCancel(call.id));
  }

  /** Ends the wait of a call for a reply that has not come. */
  abandon(call: Call, mayHaveStarted = true): Call {
    this.#pending.set(call.id, null);
    if (call.mark) this.#cache?.unmark(call.mark);
    call.stream = undefined;
    call.mayHaveRun ||= mayHaveStarted && call.effect !== "read";
    return call;
  }

  /** Counts a check towards silence, unless at least `minBytes` have arrived since the last. */
  check(minBytes: number): void {
    const { bytesRead } = this.rpc.socket;
    this.#quietChecks = this.isWaiting && bytesRead - this.#bytesRead < minBytes ? this.#quietChecks + 1 : 0;
    this.#bytesRead = bytesRead;
    if (this.#quietChecks >= PING_CHECKS) this.ping();
  }

  /** Half-closes the stream. The calls that were sent are still answered. */
  retire(): void {
    if (!this.retired) this.rpc.halfClose();
    this.retired = true;
    this.leaveCache();
  }

  close(): void {
    this.retired = this.ended = true;
    this.leaveCache();
    this.rpc.close();
  }

  onMessage(bytes: Buffer): void {
    const { replies, hitIds, hitValues, hitKeepMs, missIds, changedKeys, dropAll, goodbye } = message.decode(bytes);
    this.heardAt = now();
    this.#quietChecks = 0;
    if (this.#opening) this.#open(goodbye);
    if (dropAll) this.#cache?.dropAll();
    for (const key of changedKeys) this.#cache?.drop(nameOf(key));
    hitIds.forEach((id, index) => deliverValue(this.#take(id, hitValues[index], hitKeepMs[index]), hitValues[index]));
    for (const id of missIds) deliverValue(this.#take(id), null);
    for (const reply of replies) this.#deliver(reply);
    if (this.#pending.size === 0) this.#uploadChecks = 0;
    if (goodbye || this.#nextId > MAX_ID) this.retire();
    this.onChange();
  }

  onEnd(status: SlotgateError): void {
    this.retired = this.ended = true;
    this.leaveCache();
    this.#opening?.reject(status);
    const cause = unavailable(`the stream to ${this.server.address} ended: ${status.details}`);
    const [oldest] = this.#pending.values();
    // gRPC's own limit gives no reason.
    const isOverLimit = status.code === "RESOURCE_EXHAUSTED" && !status.reason && this.#pending.size === 1;
    if (oldest && (status.reason === "TOO_LARGE" || (isOverLimit && oldest.size > message.MAX_SIZE))) {
      this.abandon(oldest, false).fail(new SlotgateError(status.code, "TOO_LARGE", status.details));
    }
    // With these two, the server has answered every call that it started.
    const isUnstarted = status.reason === "TOO_LARGE" || status.reason === "DRAINING";
    for (const call of this.calls) this.queue.retry(this.abandon(call, !isUnstarted), cause);
    this.onChange();
  }

  #open(goodbye: boolean): void {
    this.features = new Set(String(this.rpc.responseHeaders["slotgate-features"]).split(/\s*,\s*/));
    if (goodbye) this.#opening?.reject(new SlotgateError("UNAVAILABLE", "DRAINING", "the server is draining"));
    else this.#opening?.resolve();
    this.#opening = undefined;
  }

  #deliver(reply: pb.Reply): void {
    if (Number(reply.id) === message.PING_ID) this.#onPong(reply);
    const call = this.#take(Number(reply.id));
    if (!call) return;
    const error = reply.error && fromReply(reply.error);
    if (error?.reason === "DRAINING") this.retire();
    // An older server answers a ping with an error.
    if (call.kind === "ping") call.succeed({});
    else if (error?.reason === "DRAINING") this.queue.retry(call, error);
    else if (error && call.isPartial) call.succeed(error);
    else if (error) call.fail(error);
    else if (reply[call.kind]) call.succeed(reply.get ? valueOrNull(reply.get) : reply[call.kind]);
    else failForWrongReply(call);
  }

  #onPong({ ping }: pb.Reply): void {
    this.#pinged = false;
    this.#trust = { sentAt: this.#pingSentAt, ms: ping?.trust ? milliseconds(ping.trust) : 0 };
    this.#cache?.trust(this.#trust.sentAt, this.#trust.ms);
  }

  /** Forgets an id, and returns its call if the caller still waits. The local cache may keep the value of a hit. */
  #take(id: number, value?: Buffer, keepMs?: number): Call | null | undefined {
    const call = this.#pending.get(id);
    this.#pending.delete(id);
    if (call) call.stream = undefined;
    if (call?.mark) this.#cache?.unmark(call.mark, value, keepMs);
    return call;
  }
}

function deliverValue(call: Call | null | undefined, value: Buffer | null | undefined): void {
  if (call?.kind === "get") call.succeed(value);
  else if (call) failForWrongReply(call);
}

function failForWrongReply(call: Call): void {
  call.mayHaveRun = call.effect !== "read";
  call.fail(internal("the reply is not of the call's kind"));
}

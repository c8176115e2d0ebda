import * as grpc from "@grpc/grpc-js";
import type { Backlog } from "./backlog.js";
import type { Call } from "./call.js";
import * as errors from "./errors.js";
import { SlotgateError } from "./errors.js";
import * as message from "./message.js";
import { requestOf, resultOf } from "./methods.js";
import { holdStatusUntilRead, realStatus } from "./trailers.js";

const SERVICE = "/slotgate.cache.v1.CacheService/";
const HEALTH_CHECK = "/grpc.health.v1.Health/Check";
/** How gRPC's message begins for an RPC that it had no connection for. */
const NEVER_CONNECTED = "No connection established";
/** How many messages a server gets before the next one is used. */
const MESSAGES_PER_SERVER = 256;
const FIRST_PROBE_TIMEOUT_MS = 1000;
/** A server that owes answers is probed after this much silence, and has as long again to respond. */
const SILENCE_MS = 500;

const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/**
 * The use of one server: a Multiplex stream, and the unary RPCs that are sent beside it. It takes
 * calls from a Backlog until it is retired, and gives each its outcome.
 */
export class Stream {
  readonly pending = new Map<number, Call>();
  /** Whether the server has responded. Before that, a refused connection would look like a lost reply. */
  reachable = false;
  /** Whether a call has succeeded. */
  answered = false;
  unresponsive = false;
  retired = false;
  /** Why the stream retired by itself. */
  failure: SlotgateError | undefined;
  ended = false;

  readonly #rpc: grpc.ClientDuplexStream<Buffer, message.Response>;
  #features = new Set<string>();
  #nextId = 1;
  #messages = 0;
  #writing = false;
  #probing = false;
  #responded = false;
  /** Whether gRPC may discard replies when the status arrives. An unanswered call may then have run. */
  #mayLoseReplies = false;
  #silentSince: number | undefined;

  constructor(
    readonly address: string,
    private readonly channel: grpc.Client,
    private readonly metadata: grpc.Metadata,
    private readonly backlog: Backlog,
    /** Called when the stream's state has changed, or it can send again. */
    private readonly onChange: () => void,
  ) {
    this.#rpc = channel.makeBidiStreamRequest(SERVICE + "Multiplex", asBuffer, message.decode, metadata.clone());
    this.#rpc.on("metadata", (headers: grpc.Metadata) => {
      this.#mayLoseReplies = !holdStatusUntilRead(this.#rpc);
      this.#features = new Set(
        headers
          .get("slotgate-features")
          .join()
          .split(/\s*,\s*/),
      );
    });
    this.#rpc.on("data", (response: message.Response) => this.#deliver(response));
    this.#rpc.on("error", () => undefined); // The status follows.
    this.#rpc.on("status", (status: grpc.StatusObject) => {
      // A write whose reply is still buffered must not count as unanswered. Reading emits "data".
      while (this.#rpc.readableLength > 0) this.#rpc.read();
      this.#end(errors.fromStatus(realStatus(status)));
    });
    this.#probe(FIRST_PROBE_TIMEOUT_MS);
  }

  get sentItsShare(): boolean {
    return this.#messages >= MESSAGES_PER_SERVER;
  }

  /** Sends one message's worth of queued calls, unless flow control is holding the last message. */
  send(): void {
    if (this.#writing || this.retired || this.backlog.unsent.length === 0) return;
    const now = performance.now();
    const batch = [];
    for (const call of this.#take()) {
      if (call.deadline <= now) this.backlog.fail([call], errors.expired("the time ran out before the call was sent"));
      else if (message.canCarry(call, this.#features)) batch.push(call);
      else this.#startUnary(call, now);
    }
    this.#messages++;
    this.#silentSince ??= now;
    if (batch.length === 0) {
      this.onChange();
      return;
    }
    const request = message.encode(batch, this.#nextId, this.#features, now);
    for (const call of batch) this.pending.set(this.#nextId++, call);
    this.#writing = true;
    this.#rpc.write(request, () => {
      this.#writing = false;
      if (this.backlog.unsent.length > 0) this.onChange();
    });
  }

  /** Stops taking calls. The stream ends once those that it took have ended. */
  retire(): void {
    this.retired = true;
    this.#closeIfFinished();
  }

  cancel(): void {
    this.retired = true;
    this.#rpc.cancel();
  }

  /** Probes a silent server, and cancels the stream of an unresponsive one once nothing waits on it. */
  watch(now: number): void {
    if (this.unresponsive && this.pending.size === 0) this.cancel();
    else if (now - (this.#silentSince ?? now) >= SILENCE_MS && !this.#probing) this.#probe(SILENCE_MS);
  }

  /** Removes and returns pending calls. Their replies will be ignored. */
  withdraw(wanted: (call: Call) => boolean): Call[] {
    const calls = [];
    for (const [id, call] of this.pending) {
      if (!wanted(call)) continue;
      this.pending.delete(id);
      call.rpc?.cancel();
      call.rpc = undefined;
      calls.push(call);
    }
    this.#closeIfFinished();
    return calls;
  }

  #take(): Call[] {
    const { unsent } = this.backlog;
    let size = 0;
    const last = unsent.findIndex((call) => (size += message.sizeOf(call)) >= message.MAX_SIZE);
    return unsent.splice(0, last + 1 || unsent.length);
  }

  #probe(timeoutMs: number): void {
    this.#probing = true;
    const silentSince = this.#silentSince;
    const deadline = Date.now() + timeoutMs;
    this.channel.makeUnaryRequest(HEALTH_CHECK, asBuffer, asBuffer, Buffer.alloc(0), { deadline }, (status) => {
      this.#probing = false;
      const error = status && errors.fromStatus(status);
      if (!error || !["UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED"].includes(error.code)) {
        this.reachable = true;
        this.#heard();
        this.onChange();
      } else if (this.#silentSince === silentSince && !this.unresponsive) {
        this.unresponsive = true;
        this.#fail(errors.unavailable(`${this.address} does not answer: ${error.details}`));
      }
    });
  }

  #startUnary(call: Call, now: number): void {
    const id = this.#nextId++;
    const { name, response } = call.method;
    const decode = (bytes: Buffer) => response.decode(bytes);
    const metadata = this.metadata.clone();
    for (const [key, value] of Object.entries({ ...call.trace })) metadata.set(key, value);
    const options = { deadline: Math.ceil(Date.now() + call.deadline - now) };
    this.pending.set(id, call);
    call.rpc = this.channel.makeUnaryRequest(
      SERVICE + name,
      asBuffer,
      decode,
      requestOf(call),
      metadata,
      options,
      (status, response) => {
        if (!this.pending.delete(id)) return;
        call.rpc = undefined;
        if (status) this.#unaryFailed(call, errors.fromStatus(status));
        else this.#succeed(call, resultOf(call, response));
        if (!status) this.#heard();
      },
    );
  }

  #unaryFailed(call: Call, error: SlotgateError): void {
    if (errors.isRefusal(error)) {
      this.#heard();
      this.#reject(call, error);
    } else if (error.code === "RESOURCE_EXHAUSTED") {
      this.backlog.fail([call], new SlotgateError(error.code, "TOO_LARGE", error.details));
    } else if (error.code === "DEADLINE_EXCEEDED") {
      this.backlog.abandon([call], error);
    } else {
      if (error.details.startsWith(NEVER_CONNECTED)) this.backlog.resend([call]);
      else this.backlog.resendIfSafe([call], error);
      this.#fail(errors.unavailable(error.details));
    }
    this.#closeIfFinished();
  }

  #deliver({ replies, hitIds, hitValues, missIds }: message.Response): void {
    this.#responded = true;
    hitIds.forEach((id, index) => this.#succeed(this.#claim(id), hitValues[index]));
    for (const id of missIds) this.#succeed(this.#claim(id), null);
    for (const reply of replies) {
      const call = this.#claim(Number(reply.id));
      if (!call) continue;
      const response = call.method.field && reply[call.method.field.name];
      if (reply.error) this.#reject(call, errors.fromReply(reply.error));
      else if (response) this.#succeed(call, resultOf(call, response));
      else this.backlog.abandon([call], errors.internal(`the reply is not one to ${call.method.name}`));
    }
    this.#heard();
  }

  #claim(id: number): Call | undefined {
    const call = this.pending.get(id);
    this.pending.delete(id);
    return call;
  }

  #succeed(call: Call | undefined, result: unknown): void {
    if (!call) return;
    this.answered = true;
    this.backlog.succeed(call, result);
  }

  /** Handles an error that the server gave as its answer to a call. */
  #reject(call: Call, error: SlotgateError): void {
    if (error.reason === "DRAINING") {
      this.backlog.resend([call]);
      this.#fail(error);
    } else {
      this.backlog.fail([call], error);
    }
  }

  #end(error: SlotgateError): void {
    this.ended = true;
    const calls = this.withdraw((call) => !call.rpc);
    if (error.reason === "DRAINING" && !this.#mayLoseReplies) {
      this.backlog.resend(calls);
    } else if (errors.isRefusal(error) && !this.#responded && !this.#mayLoseReplies) {
      this.backlog.fail(calls, error);
    } else {
      const cause = error.code === "OK" ? "the server ended it without a reply" : error.details;
      error = errors.unavailable(`the stream to ${this.address} failed: ${cause}`);
      this.backlog.resendIfSafe(calls, error);
    }
    this.#fail(error);
  }

  #fail(error: SlotgateError): void {
    this.failure ??= error;
    this.retire();
    this.onChange();
  }

  #heard(): void {
    this.#closeIfFinished();
    const owed = this.pending.size > 0 || this.#rpc.writableEnded;
    this.#silentSince = owed ? performance.now() : undefined;
    this.unresponsive = false;
  }

  #closeIfFinished(): void {
    if (!this.retired || this.pending.size > 0 || this.ended || this.#rpc.writableEnded) return;
    this.#rpc.end();
    this.#silentSince ??= performance.now(); // The server now owes its status.
  }
}

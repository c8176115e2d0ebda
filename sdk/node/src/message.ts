/**
 * The messages of a Multiplex stream. Their envelopes do not use the generated code, which would
 * spend a bigint and a copy on each packed Get. The numbers below are those of cache.proto.
 */
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Call } from "./call.js";
import * as pb from "./contract.js";
import { duration } from "./duration.js";
import { NO_TRACE } from "./trace.js";
import { consistency } from "./values.js";

/** The bound on a message of several calls. A call beyond it is a large call. */
export const MAX_SIZE = 64 << 10;
/** How far a packed Get's time may be from the first one's. Any two are then within 5%. */
const TIMEOUT_TOLERANCE = 0.024;

const { Varint, LengthDelimited } = WireType;
const REQUEST = { calls: 1, packedGets: 2, cancelIds: 3 };
const GETS = {
  firstId: 1,
  keys: 2,
  consistency: 3,
  timeout: 4,
  track: 5,
  failFast: 6,
  traceparent: 14,
  tracestate: 15,
};
const DURATION = { seconds: 1, nanos: 2 };
const RESPONSE = {
  replies: 1,
  hitIds: 2,
  hitValues: 3,
  missIds: 4,
  hitKeepMs: 5,
  changedKeys: 6,
  dropAll: 7,
  goodbye: 8,
};

/** What the stream of a message allows: plain calls only, also PackedGets, or also those with `track`. */
export type Packing = "none" | "packed" | "tracked";

function isPackable(call: Call, packing: Packing): boolean {
  if (call.kind !== "get" || packing === "none") return false;
  return !call.trace.sampled || (call.isTracked && packing === "tracked"); // Only a packed Get can be tracked.
}

function mayShareAPack(a: Call, b: Call): boolean {
  if (a.eventual !== b.eventual || a.isTracked !== b.isTracked || a.isPartial !== b.isPartial) return false;
  if (a.trace.sampled || b.trace.sampled) return a.trace.traceparent === b.trace.traceparent;
  return (a.trace === NO_TRACE) === (b.trace === NO_TRACE); // Gets of unsampled spans share any one of their contexts.
}

/** It keeps its buffer between messages, so it is not used for large calls. */
const shared = new BinaryWriter();

/** The id of a stream's own pings, of which only one is unanswered at a time. */
export const PING_ID = 0;
const ping = { id: BigInt(PING_ID), ping: {}, ...NO_TRACE };
export const PING = pb.MultiplexRequest.encode({ calls: [ping], packedGets: [], cancelIds: [] }).finish();

export const encodeCancel = (id: number) => shared.tag(REQUEST.cancelIds, Varint).uint32(id).finish();

/** Returns a request in which the calls have consecutive ids. */
export function encodeCalls(calls: Call[], firstId: number, packing: Packing, now: number): Uint8Array {
  const writer = calls.some((call) => call.size > MAX_SIZE) ? new BinaryWriter() : shared;
  for (let index = 0, call; (call = calls[index]);) {
    if (isPackable(call, packing)) index += writePackedGets(writer, calls, index, firstId + index, packing, now);
    else writeCall(writer, call, BigInt(firstId + index++), now);
  }
  return writer.finish();
}

/** Decodes a response. The values of its packed Gets are views of the message, not copies. */
export function decode(message: Buffer) {
  const response = {
    replies: [] as pb.Reply[],
    hitIds: [] as number[],
    hitValues: [] as Buffer[],
    hitKeepMs: [] as number[],
    missIds: [] as number[],
    changedKeys: [] as Buffer[],
    dropAll: false,
    goodbye: false,
  };
  for (const reader = new BinaryReader(message); reader.pos < reader.len;) {
    const [field, type] = reader.tag();
    if (field === RESPONSE.hitValues) response.hitValues.push(reader.bytes() as Buffer);
    else if (field === RESPONSE.hitIds) readNumbers(reader, type, response.hitIds);
    else if (field === RESPONSE.hitKeepMs) readNumbers(reader, type, response.hitKeepMs);
    else if (field === RESPONSE.missIds) readNumbers(reader, type, response.missIds);
    else if (field === RESPONSE.replies) response.replies.push(pb.Reply.decode(reader, reader.uint32()));
    else if (field === RESPONSE.changedKeys) response.changedKeys.push(reader.bytes() as Buffer);
    else if (field === RESPONSE.dropAll) response.dropAll = reader.bool();
    else if (field === RESPONSE.goodbye) response.goodbye = reader.bool();
    else reader.skip(type);
  }
  if (response.hitIds.length !== response.hitValues.length) throw new RangeError("hit ids and values do not match");
  return response;
}

/** Appends the value of a repeated field, packed or not. */
function readNumbers(reader: BinaryReader, type: WireType, numbers: number[]): void {
  const size = type === Varint ? 1 : reader.uint32();
  for (const end = reader.pos + size; reader.pos < end;) numbers.push(reader.uint32());
}

/** Writes the call at `start`, and the following calls that can share its PackedGets. Returns how many. */
function writePackedGets(
  writer: BinaryWriter,
  calls: Call[],
  start: number,
  id: number,
  packing: Packing,
  now: number,
) {
  const first = calls[start] as Call;
  const { eventual, trace } = first;
  writer.tag(REQUEST.packedGets, LengthDelimited).fork().tag(GETS.firstId, Varint).uint32(id);
  let [index, ms] = [start, first.deadline - now];
  for (let call; (call = calls[index]) && isPackable(call, packing) && mayShareAPack(call, first); index++) {
    if (Math.abs(call.deadline - first.deadline) > (first.deadline - now) * TIMEOUT_TOLERANCE) break;
    writer.tag(GETS.keys, LengthDelimited).bytes(call.body);
    ms = Math.min(ms, call.deadline - now);
  }
  if (eventual) writer.tag(GETS.consistency, Varint).uint32(consistency(eventual));
  if (first.isTracked && packing === "tracked") writer.tag(GETS.track, Varint).bool(true);
  if (first.isPartial) writer.tag(GETS.failFast, Varint).bool(true);
  if (trace.traceparent) writer.tag(GETS.traceparent, LengthDelimited).string(trace.traceparent);
  if (trace.tracestate) writer.tag(GETS.tracestate, LengthDelimited).string(trace.tracestate);
  const [seconds, nanos] = [Math.min(Math.floor(ms / 1000), 2 ** 31), Math.floor((ms % 1000) * 1e6)];
  writer.tag(GETS.timeout, LengthDelimited).fork().tag(DURATION.seconds, Varint).uint32(seconds);
  writer.tag(DURATION.nanos, Varint).uint32(nanos || 1); // Zero would mean the default.
  writer.join().join();
  return index - start;
}

function writeCall(writer: BinaryWriter, { kind, body, eventual, deadline, trace }: Call, id: bigint, now: number) {
  const get = kind === "get" ? { key: body, consistency: consistency(eventual), withTtl: false } : undefined;
  writer.tag(REQUEST.calls, LengthDelimited).fork();
  pb.Call.encode({ id, timeout: duration(deadline - now), get, ...trace }, writer);
  if (!get) writer.raw(body);
  writer.join();
}

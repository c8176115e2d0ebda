/**
 * The messages of a Multiplex stream. Their envelopes do not use the generated code, which would
 * spend a bigint and a copy on each packed Get. The numbers below are those of cache.proto.
 */
import type { Call } from "./call.js";
import * as pb from "./contract.js";
import { consistency, EXECUTE, GET, requestOf } from "./methods.js";
import { Reader, Writer } from "./wire.js";

/** A message takes no further call once it has this size. */
export const MAX_SIZE = 64 << 10;
/** The most that an id, a timeout and framing add to a call. */
const CALL_FRAMING = 64;
/** How far a packed Get's time may be from the first one's. Any two are then within 5%. */
const TIMEOUT_TOLERANCE = 0.025;

const REQUEST = { calls: 1, packedGets: 2 };
const CALL = { id: 1, timeout: 2, traceparent: 14, tracestate: 15 };
const PACKED_GETS = { firstId: 1, keys: 2, consistency: 3, timeout: 4 };
const DURATION = { seconds: 1, nanos: 2 };
const RESPONSE = { replies: 1, hitIds: 2, hitValues: 3, missIds: 4 };

export interface Response {
  replies: pb.Reply[];
  hitIds: number[];
  hitValues: Buffer[];
  missIds: number[];
}

/** Reports whether a call belongs on the stream. A large one would delay the others. */
export function canCarry({ method, size }: Call, features: ReadonlySet<string>): boolean {
  return method.field !== undefined && size < MAX_SIZE && (method !== EXECUTE || features.has("execute"));
}

/** Returns the most bytes that a call takes in a message. */
export function sizeOf({ size, trace }: Call): number {
  return size + CALL_FRAMING + (trace ? Buffer.byteLength(trace.traceparent + (trace.tracestate ?? "")) : 0);
}

/** Returns a MultiplexRequest in which calls have consecutive ids. */
export function encode(calls: Call[], firstId: number, features: ReadonlySet<string>, now: number): Buffer {
  const writer = new Writer(calls.reduce((size, call) => size + sizeOf(call), 0));
  const mayPack = features.has("packed-gets");
  for (let index = 0, call; (call = calls[index]);) {
    if (mayPack && isPackable(call)) {
      index += writePackedGets(writer, call, calls, index, firstId + index, now);
    } else {
      writeCall(writer, call, firstId + index++, now);
    }
  }
  return writer.finish();
}

export function decode(message: Buffer): Response {
  const response: Response = { replies: [], hitIds: [], hitValues: [], missIds: [] };
  for (const reader = new Reader(message); !reader.done;) {
    const tag = reader.varint();
    const field = tag >>> 3;
    if (field === RESPONSE.hitValues) response.hitValues.push(reader.bytes());
    else if (field === RESPONSE.hitIds) reader.integers(tag, response.hitIds);
    else if (field === RESPONSE.missIds) reader.integers(tag, response.missIds);
    else if (field === RESPONSE.replies) response.replies.push(pb.Reply.decode(reader.bytes()));
    else reader.skip(tag);
  }
  if (response.hitIds.length !== response.hitValues.length) throw new RangeError("hit ids and values do not match");
  return response;
}

function isPackable(call: Call): boolean {
  return call.method === GET && !call.trace;
}

/** Writes `first`, which is at `start`, and the following calls that can share its PackedGets. Returns how many. */
function writePackedGets(writer: Writer, first: Call, calls: Call[], start: number, id: number, now: number): number {
  const tolerance = (first.deadline - now) * TIMEOUT_TOLERANCE;
  const message = writer.begin(REQUEST.packedGets);
  writer.integer(PACKED_GETS.firstId, id);
  let [index, deadline] = [start, first.deadline];
  for (let call; (call = calls[index]); index++) {
    if (!isPackable(call) || call.eventual !== first.eventual) break;
    if (Math.abs(call.deadline - first.deadline) > tolerance) break;
    writer.bytes(PACKED_GETS.keys, call.body, call.size);
    deadline = Math.min(deadline, call.deadline);
  }
  if (first.eventual) writer.integer(PACKED_GETS.consistency, consistency(true));
  writeTimeout(writer, PACKED_GETS.timeout, deadline - now);
  writer.end(message);
  return index - start;
}

function writeCall(writer: Writer, call: Call, id: number, now: number): void {
  const { method, trace } = call;
  const request = requestOf(call);
  const message = writer.begin(REQUEST.calls);
  writer.integer(CALL.id, id);
  writeTimeout(writer, CALL.timeout, call.deadline - now);
  if (method.field) writer.bytes(method.field.number, request, request.length);
  if (trace) writer.bytes(CALL.traceparent, trace.traceparent, Buffer.byteLength(trace.traceparent));
  if (trace?.tracestate) writer.bytes(CALL.tracestate, trace.tracestate, Buffer.byteLength(trace.tracestate));
  writer.end(message);
}

function writeTimeout(writer: Writer, field: number, ms: number): void {
  const message = writer.begin(field);
  writer.integer(DURATION.seconds, Math.floor(ms / 1000));
  writer.integer(DURATION.nanos, Math.max(Math.floor((ms % 1000) * 1e6), 1)); // Zero would mean the default.
  writer.end(message);
}

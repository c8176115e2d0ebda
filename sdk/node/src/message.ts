/**
 * The messages of a Multiplex stream. Their envelopes do not use the generated code, which would
 * spend a bigint and a copy on each packed Get. The numbers below are those of cache.proto.
 */
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Call } from "./call.js";
import * as pb from "./contract.js";
import { consistency, GET } from "./methods.js";

/** The bound on a message of several calls. A call beyond it is a large call. */
export const MAX_SIZE = 64 << 10;
/** How far a packed Get's time may be from the first one's. Any two are then within 5%. */
const TIMEOUT_TOLERANCE = 0.024;

const { Varint, LengthDelimited } = WireType;
const REQUEST = { calls: 1, packedGets: 2, cancelIds: 3 };
const CALL = { id: 1, timeout: 2 };
const PACKED_GETS = { firstId: 1, keys: 2, consistency: 3, timeout: 4 };
const TRACE = { traceparent: 14, tracestate: 15 };
const DURATION = { seconds: 1, nanos: 2 };
const RESPONSE = { replies: 1, hitIds: 2, hitValues: 3, missIds: 4, goodbye: 8 };

/** The id of a stream's own pings, of which only one is unanswered at a time. */
export const PING_ID = 0;
export const PING_REQUEST = pb.MultiplexRequest.encode({
  calls: [{ id: BigInt(PING_ID), ping: {}, traceparent: "", tracestate: "" }],
  packedGets: [],
  cancelIds: [],
}).finish();

type Response = Omit<pb.MultiplexResponse, "hitIds" | "missIds"> & { hitIds: number[]; missIds: number[] };

export function encodeCancel(id: number): Uint8Array {
  return new BinaryWriter().tag(REQUEST.cancelIds, Varint).uint32(id).finish();
}

/** Returns a MultiplexRequest in which the calls have consecutive ids. */
export function encodeCalls(calls: Call[], firstId: number, mayPack: boolean, now: number): Uint8Array {
  const writer = new BinaryWriter();
  for (let index = 0, call; (call = calls[index]);) {
    if (mayPack && isPackable(call)) index += writePackedGets(writer, call, calls, index, firstId + index, now);
    else writeCall(writer, call, firstId + index++, now);
  }
  return writer.finish();
}

/** The values of packed Gets are views of the message, not copies. */
export function decode(message: Buffer): Response {
  const response: Response = { replies: [], hitIds: [], hitValues: [], missIds: [], goodbye: false };
  for (const reader = new BinaryReader(message); reader.pos < reader.len;) {
    const [field, type] = reader.tag();
    if (field === RESPONSE.hitValues) response.hitValues.push(reader.bytes() as Buffer);
    else if (field === RESPONSE.hitIds) readIds(reader, type, response.hitIds);
    else if (field === RESPONSE.missIds) readIds(reader, type, response.missIds);
    else if (field === RESPONSE.replies) response.replies.push(pb.Reply.decode(reader, reader.uint32()));
    else if (field === RESPONSE.goodbye) response.goodbye = reader.bool();
    else reader.skip(type);
  }
  if (response.hitIds.length !== response.hitValues.length) throw new RangeError("hit ids and values do not match");
  return response;
}

/** Appends the value of a repeated field, packed or not. */
function readIds(reader: BinaryReader, type: WireType, ids: number[]): void {
  const size = type === Varint ? 1 : reader.uint32();
  for (const end = reader.pos + size; reader.pos < end;) ids.push(reader.uint32());
}

function isPackable(call: Call): boolean {
  return call.method === GET && !call.trace?.sampled;
}

/** Writes `first`, which is at `start`, and the following calls that can share its PackedGets. Returns how many. */
function writePackedGets(writer: BinaryWriter, first: Call, calls: Call[], start: number, id: number, now: number) {
  const tolerance = (first.deadline - now) * TIMEOUT_TOLERANCE;
  writer.tag(REQUEST.packedGets, LengthDelimited).fork().tag(PACKED_GETS.firstId, Varint).uint32(id);
  let [index, deadline] = [start, first.deadline];
  for (let call; (call = calls[index]); index++) {
    if (!isPackable(call) || call.eventual !== first.eventual || !call.trace !== !first.trace) break;
    if (Math.abs(call.deadline - first.deadline) > tolerance) break;
    writeData(writer, PACKED_GETS.keys, call.body);
    deadline = Math.min(deadline, call.deadline);
  }
  if (first.eventual) writer.tag(PACKED_GETS.consistency, Varint).uint32(consistency(true));
  writeTimeout(writer, PACKED_GETS.timeout, deadline - now);
  writeTrace(writer, first);
  writer.join();
  return index - start;
}

function writeCall(writer: BinaryWriter, call: Call, id: number, now: number): void {
  writer.tag(REQUEST.calls, LengthDelimited).fork().tag(CALL.id, Varint).uint32(id);
  writeTimeout(writer, CALL.timeout, call.deadline - now);
  writeData(writer, call.method.number, call.method === GET ? getRequest(call) : call.body);
  writeTrace(writer, call);
  writer.join();
}

function getRequest({ body, eventual }: Call): Uint8Array {
  return GET.request.encode({ key: Buffer.from(body), consistency: consistency(eventual), withTtl: false }).finish();
}

function writeTrace(writer: BinaryWriter, { trace }: Call): void {
  if (trace) writeData(writer, TRACE.traceparent, trace.traceparent);
  if (trace?.tracestate) writeData(writer, TRACE.tracestate, trace.tracestate);
}

function writeTimeout(writer: BinaryWriter, field: number, ms: number): void {
  const seconds = Math.min(Math.floor(ms / 1000), 2 ** 31);
  const nanos = Math.max(Math.floor((ms % 1000) * 1e6), 1); // Zero would mean the default.
  writer.tag(field, LengthDelimited).fork();
  writer.tag(DURATION.seconds, Varint).uint32(seconds).tag(DURATION.nanos, Varint).uint32(nanos).join();
}

function writeData(writer: BinaryWriter, field: number, data: string | Uint8Array): void {
  writer.tag(field, LengthDelimited);
  if (typeof data === "string") writer.string(data);
  else writer.bytes(data);
}

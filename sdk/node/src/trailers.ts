/**
 * Makes grpc-js deliver every message of a stream before its status.
 *
 * It does so only for the status OK, and otherwise discards the messages that it still holds. A write
 * whose reply was discarded at DRAINING would look as if it had never started, and be sent again. So the
 * trailers are changed to say OK before grpc-js reads them, and the real code is put back afterwards.
 */
import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { status as Status, type StatusObject } from "@grpc/grpc-js";
import { codeName } from "./errors.js";

const REAL_CODE = "slotgate-real-status";

/** The private fields of grpc-js that lead from an RPC to its HTTP/2 stream. It has no public way there. */
interface Rpc {
  call?: { call?: { child?: { underlyingCalls?: { call?: { child?: { http2Stream?: ClientHttp2Stream } } }[] } } };
}

/** Must be called when the response headers arrive. Returns false if this version of grpc-js has other fields. */
export function holdStatusUntilRead(rpc: object): boolean {
  const stream = (rpc as Rpc).call?.call?.child?.underlyingCalls?.at(-1)?.call?.child?.http2Stream;
  if (!stream) return false;
  stream.prependOnceListener("trailers", (trailers: IncomingHttpHeaders) => {
    trailers[REAL_CODE] = trailers["grpc-status"] ?? String(Status.UNKNOWN);
    trailers["grpc-status"] = String(Status.OK);
  });
  // Once the server has ended the stream, a write would fail, and grpc-js would discard the messages for that too.
  const write = stream.write.bind(stream);
  stream.write = ((...args: Parameters<typeof write>) => !stream.writableEnded && write(...args)) as typeof write;
  return true;
}

/** Returns the status that the server sent. */
export function realStatus(status: StatusObject): StatusObject {
  const [code] = status.metadata.get(REAL_CODE);
  if (code === undefined) return status;
  return { ...status, code: Status[codeName(Number(code))] };
}

import http2 from "node:http2";
import type { Socket } from "node:net";
import { fromHeaders, type SlotgateError, unavailable } from "./errors.js";

/** Before each message: a byte that says whether it is compressed, and four with its length. */
const PREFIX_SIZE = 5;
const FLOW_CONTROL_WINDOW = 4 << 20;
const SESSION_OPTIONS = {
  settings: { enablePush: false, initialWindowSize: FLOW_CONTROL_WINDOW },
  maxSessionMemory: 1 << 20, // In megabytes. With the default of 10, a large upload would make Node reset the stream.
};

export interface RpcListener {
  /** If it throws, the RPC ends. */
  onMessage(message: Buffer): void;
  /** Called when `isWritable` has become true. */
  onChange(): void;
  /** Called once, unless the RPC is closed first. It gets the server's status only after every message. */
  onEnd(cause: SlotgateError): void;
}

/** A bidirectional gRPC call on an HTTP/2 connection of its own. It does not keep the process alive. */
export class Rpc {
  responseHeaders: http2.IncomingHttpHeaders = {};
  readonly #session: http2.ClientHttp2Session;
  readonly #stream: http2.ClientHttp2Stream;
  #status: SlotgateError | undefined;
  #closed = false;
  /** The part of the next message that has arrived, and the size at which it is worth parsing. */
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = PREFIX_SIZE;

  constructor(
    readonly socket: Socket,
    headers: http2.OutgoingHttpHeaders,
    private readonly listener: RpcListener,
  ) {
    const fail = (error: Error) => this.#end(error.message);
    socket.unref().on("error", fail);
    this.#session = http2.connect("http://localhost", { ...SESSION_OPTIONS, createConnection: () => socket });
    this.#session.on("error", fail).on("connect", () => {
      if (!this.#session.destroyed) this.#session.setLocalWindowSize(FLOW_CONTROL_WINDOW);
    });
    this.#stream = this.#session
      .request({ ":method": "POST", te: "trailers", "content-type": "application/grpc", ...headers })
      .on("response", (response) => this.#onResponse(response))
      .on("trailers", (trailers: http2.IncomingHttpHeaders) => (this.#status = fromHeaders(trailers)))
      .on("drain", () => listener.onChange())
      .on("error", fail)
      .on("end", () => this.#end("the stream ended without a status"))
      .on("close", () => this.#end("the connection was closed"));
  }

  get isWritable(): boolean {
    return !this.#stream.writableNeedDrain;
  }

  send(message: Uint8Array): void {
    const frame = Buffer.allocUnsafe(PREFIX_SIZE + message.length);
    frame[0] = 0;
    frame.writeUInt32BE(message.length, 1);
    frame.set(message, PREFIX_SIZE);
    if (this.#stream.writable) this.#stream.write(frame);
  }

  halfClose(): void {
    this.#stream.end();
  }

  close(): void {
    this.#closed = true;
    this.#session.destroy();
    this.socket.destroy(); // The session would wait for the peer to take what is unsent.
  }

  #onResponse(headers: http2.IncomingHttpHeaders): void {
    this.responseHeaders = headers;
    if (headers["content-type"]?.startsWith("application/grpc") && !("grpc-status" in headers)) {
      this.#stream.on("data", (chunk: Buffer) => this.#onData(chunk));
    } else {
      this.#endWith(fromHeaders(headers));
    }
  }

  #onData(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return;
    let data = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    try {
      for (; !this.#closed; data = data.subarray(this.#needed)) {
        this.#needed = PREFIX_SIZE + (data.length < PREFIX_SIZE ? 0 : data.readUInt32BE(1));
        if (data.length < this.#needed) break;
        this.listener.onMessage(data.subarray(PREFIX_SIZE, this.#needed));
      }
    } catch (error) {
      this.#endWith(unavailable(`a response cannot be decoded: ${String(error)}`));
    }
    this.#chunks = data.length > 0 ? [data] : [];
    this.#buffered = data.length;
  }

  /** A status can say that unanswered calls did not start, so it is ignored if a reply is unread. */
  #end(cause: string): void {
    const isRead = this.#buffered + this.#stream.readableLength === 0;
    this.#endWith(this.#status && isRead ? this.#status : unavailable(cause));
  }

  #endWith(cause: SlotgateError): void {
    if (this.#closed) return;
    this.close();
    this.listener.onEnd(cause);
  }
}

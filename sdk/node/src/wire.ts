/** The little of protobuf's wire format that the envelopes of Multiplex need. */

const VARINT = 0;
const FIXED64 = 1;
const LENGTH_DELIMITED = 2;
const FIXED32 = 5;

/** The bytes kept for the length of a nested message, enough for 2 MiB. A varint may be padded. */
const LENGTH_WIDTH = 3;

/** Writes fields into a buffer that is known to be large enough. */
export class Writer {
  readonly #buffer: Buffer;
  #position = 0;

  constructor(capacity: number) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  integer(field: number, value: number): void {
    this.#varint((field << 3) | VARINT);
    this.#varint(value);
  }

  bytes(field: number, value: string | Uint8Array, size: number): void {
    this.#varint((field << 3) | LENGTH_DELIMITED);
    this.#varint(size);
    if (typeof value === "string") this.#buffer.write(value, this.#position);
    else this.#buffer.set(value, this.#position);
    this.#position += size;
  }

  /** Starts a nested message, and returns what `end` needs. */
  begin(field: number): number {
    this.#varint((field << 3) | LENGTH_DELIMITED);
    return (this.#position += LENGTH_WIDTH);
  }

  end(start: number): void {
    const size = this.#position - start;
    this.#buffer[start - 3] = (size & 0x7f) | 0x80;
    this.#buffer[start - 2] = ((size >> 7) & 0x7f) | 0x80;
    this.#buffer[start - 1] = size >> 14;
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#position);
  }

  #varint(value: number): void {
    for (; value >= 0x80; value = Math.floor(value / 0x80)) this.#buffer[this.#position++] = (value % 0x80) | 0x80;
    this.#buffer[this.#position++] = value;
  }
}

/** Reads fields. It throws if the message is cut short. */
export class Reader {
  readonly #buffer: Buffer;
  #position = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  get done(): boolean {
    return this.#position >= this.#buffer.length;
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 0x80) {
      const byte = this.#buffer[this.#position++];
      if (byte === undefined) throw new RangeError("the message is cut short");
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  /** Returns a view of the message, not a copy. */
  bytes(): Buffer {
    const size = this.varint();
    if (size > this.#buffer.length - this.#position) throw new RangeError("the message is cut short");
    return this.#buffer.subarray(this.#position, (this.#position += size));
  }

  /** Appends the value of a repeated integer field, packed or not. */
  integers(tag: number, list: number[]): void {
    if ((tag & 7) === VARINT) list.push(this.varint());
    else for (const packed = new Reader(this.bytes()); !packed.done;) list.push(packed.varint());
  }

  skip(tag: number): void {
    const type = tag & 7;
    if (type === FIXED64) this.#position += 8;
    else if (type === FIXED32) this.#position += 4;
    else if (type === VARINT) this.varint();
    else this.bytes();
  }
}

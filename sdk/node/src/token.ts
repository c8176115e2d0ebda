import { readFileSync } from "node:fs";

/** The bearer token of a client. It may be in a file that is renewed. */
export class Token {
  constructor(
    private text: string,
    private readonly file: string | undefined,
  ) {
    this.text = this.#read();
  }

  /** Returns the value of the authorization header. */
  header(): string | undefined {
    try {
      this.text = this.#read();
    } catch {
      // The file is being replaced, so its last content is used.
    }
    return this.text ? `Bearer ${this.text}` : undefined;
  }

  /** Returns the token without the white space, or the byte order mark, around it. */
  #read(): string {
    const text = (this.file === undefined ? this.text : readFileSync(this.file, "utf8")).trim();
    if (this.file && !text) throw new TypeError(`the token file ${this.file} is empty`);
    if (/[^ -~]/.test(text)) throw new TypeError("token has a character that is not printable ASCII");
    return text;
  }
}

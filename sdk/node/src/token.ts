import { readFileSync } from "node:fs";

/** The bearer token of a client. It may be in a file that is renewed. */
export class Token {
  #text: string;

  constructor(
    text = "",
    private readonly file?: string,
  ) {
    this.#text = file === undefined ? clean(text) : read(file);
  }

  /** Returns the value of the authorization header. */
  header(): string | undefined {
    try {
      if (this.file !== undefined) this.#text = read(this.file);
    } catch {
      // The file is being replaced, so its last content is used.
    }
    return this.#text ? `Bearer ${this.#text}` : undefined;
  }
}

function read(file: string): string {
  const text = clean(readFileSync(file, "utf8"));
  if (!text) throw new TypeError(`the token file ${file} is empty`);
  return text;
}

/** Removes the white space, and any byte order mark, around a token. */
function clean(text: string): string {
  if (/[^ -~]/.test(text.trim())) throw new TypeError("token has a character that is not printable ASCII");
  return text.trim();
}

/** One element of a pattern: a set in brackets, whose closing one is optional, or a byte that may be escaped. */
const ELEMENT = /\[(\^?)((?:\\.|[^\\\]]-.|[^\]])*)\]?|\\?(.)/gs;
/** One member of a set: an escaped byte, a range, or a byte. */
const MEMBER = /\\(.)|(.)-(.)|(.)/gs;

/** A pattern of KEYS and SCAN. Like Redis, it compares bytes, which are read as Latin-1 here. */
export class Pattern {
  /** What every matching key begins with. */
  readonly prefix: Buffer;
  readonly #expression: RegExp;

  constructor(pattern: Buffer) {
    const text = pattern.toString("latin1");
    const literal = /^(?:\\.|[^*?[])*/s.exec(text)?.[0] ?? "";
    this.prefix = Buffer.from(literal.replace(/\\(.)/gs, "$1"), "latin1");
    const parts = [""];
    for (const element of text.matchAll(ELEMENT)) {
      parts.push(element[0] === "*" ? "" : `${parts.pop() ?? ""}${translate(element)}`);
    }
    // A part between two stars is matched at its first place only, so that no pattern takes exponential time.
    const [first = "", ...rest] = parts;
    const middle = rest.slice(0, -1).map((part, index) => `(?=(.*?${part}))\\${index + 1}`);
    const last = rest.slice(-1).map((part) => `.*${part}`);
    this.#expression = new RegExp(`^${[first, ...middle, ...last].join("")}$`, "s");
  }

  matches(key: Buffer): boolean {
    return this.#expression.test(key.toString("latin1"));
  }
}

function translate([element, negation = "", members = "", byte]: RegExpExecArray): string {
  if (element === "?") return ".";
  if (byte !== undefined) return escape(byte);
  const ranges = Array.from(members.matchAll(MEMBER), ([, escaped, from, to, single]) => {
    const ends = [from, to, escaped, single].filter((end) => end !== undefined);
    return ends.sort().map(escape).join("-");
  });
  return `[${negation}${ranges.join("")}]`;
}

function escape(byte: string): string {
  return `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`;
}

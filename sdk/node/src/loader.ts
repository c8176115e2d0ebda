/** Gives the loaders of `fetch` and `fetchMany` one form, and checks what they return. */
import * as check from "./arguments.js";
import { checkKey, type KeyName } from "./key.js";
import type { Data } from "./types.js";

export interface Loader {
  /** Whether its caller accepts a key without a value. */
  readonly mayOmit: boolean;
  /** Returns the values of missing keys. */
  load(names: KeyName[]): Promise<Map<KeyName, Buffer>>;
}

export function loaderOfOne(name: KeyName, load: () => unknown): Loader {
  check.callback("load", load);
  return { mayOmit: false, load: async () => new Map([[name, check.bytes("the result of load", await load())]]) };
}

/** `names` are those of `keys`. The loader gets each key as its caller spelled it. */
export function loaderOfMany<Key extends Data>(keys: Key[], names: KeyName[], load: (keys: Key[]) => unknown): Loader {
  check.callback("load", load);
  return {
    mayOmit: true,
    async load(missing) {
      const spellings = new Map(names.map((name, index) => [name, keys[index]]));
      const result = await load(missing.map((name) => spellings.get(name) as Key));
      const values = new Map<KeyName, Buffer>();
      for (const [key, value] of check.pairs("the result of load", result)) {
        if (value === null || value === undefined) continue;
        values.set(checkKey("a key from load", key), check.bytes("a value from load", value));
      }
      return values;
    },
  };
}

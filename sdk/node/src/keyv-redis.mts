/** The exports of @keyv/redis, for `import`. Keyv has another class for it, which `instanceof` must find. */
import { Keyv } from "keyv";
import type { KeyvRedisConnect } from "./keyv/connect.js";
import { keyvOptions, type KeyvRedisOptions, NEVER_THROW } from "./keyv/redis-store.js";

export { Keyv };
export * from "./keyv/exports.js";
export { KeyvRedis as default } from "./keyv/exports.js";

/** Returns a Keyv whose keys are "NAMESPACE::KEY", or "KEY" without a namespace. */
export const createKeyv = (connect: KeyvRedisConnect, options?: KeyvRedisOptions): Keyv =>
  new Keyv(keyvOptions(connect, options));

/** Is `createKeyv` with a store that emits its errors and throws none. */
export const createKeyvNonBlocking = (connect: KeyvRedisConnect, options?: KeyvRedisOptions): Keyv =>
  createKeyv(connect, { ...options, ...NEVER_THROW });

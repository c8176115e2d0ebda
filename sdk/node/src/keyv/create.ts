import type { KeyvRedisConnect } from "./connect.js";
import { KeyvRedis, type KeyvRedisOptions } from "./redis-store.js";

/** Returns the functions that make a Keyv. It takes the class, because `import` and `require` get different ones. */
export function creatorsOf<Keyv>(Keyv: new (options: object) => Keyv) {
  /** Returns a Keyv whose keys are "NAMESPACE::KEY", or "KEY" without a namespace. */
  function createKeyv(connect: KeyvRedisConnect, options: KeyvRedisOptions = {}): Keyv {
    const store = new KeyvRedis(connect, options);
    const throwOnErrors = Boolean(options.throwOnErrors || options.throwOnConnectError);
    return new Keyv({ store, namespace: store.namespace, useKeyPrefix: false, throwOnErrors }); // Keyv 6 ignores the last two.
  }

  /** Is `createKeyv` with a store that emits its errors and throws none. */
  function createKeyvNonBlocking(connect: KeyvRedisConnect, options?: KeyvRedisOptions): Keyv {
    return createKeyv(connect, { ...options, throwOnConnectError: false, throwOnErrors: false });
  }

  return { createKeyv, createKeyvNonBlocking };
}

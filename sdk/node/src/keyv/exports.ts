/** The exports of slotgate/keyv-redis that `import` and `require` share. */
export { createClient, createCluster, createSentinel, defaultReconnectStrategy } from "./connect.js";
export type { KeyvRedisConnect, RedisClientOptions, RedisClusterOptions } from "./connect.js";
export { KeyvRedis, RedisErrorMessages } from "./redis-store.js";
export type { KeyvRedisOptions } from "./redis-store.js";
export type { Entry as KeyvRedisEntry } from "./store.js";

/** The exports of slotgate/ioredis that `import` and `require` share. */
export { Command, Pipeline, ReplyError } from "ioredis";
export type { Callback, ChainableCommander, RedisKey, RedisValue, Result } from "ioredis";
export type { ClusterNode, ClusterOptions, RedisOptions } from "./options.js";
export { Redis, SlotgateCluster as Cluster } from "./redis.js";

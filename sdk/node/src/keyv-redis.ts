/** The exports of @keyv/redis, for `require`. */
import { Keyv } from "keyv";
import { creatorsOf } from "./keyv/create.js";

export * from "./keyv/exports.js";
export { KeyvRedis as default } from "./keyv/exports.js";
export { Keyv };
export const { createKeyv, createKeyvNonBlocking } = creatorsOf<Keyv>(Keyv);

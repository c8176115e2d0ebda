/** The exports of ioredis, with clients that talk to slotgate. */
import { Redis } from "./ioredis/exports.js";

export * from "./ioredis/exports.js";
export default Redis;

// As with ioredis, `require` returns the class, and the other exports are its properties.
module.exports = Object.defineProperties(Redis, Object.getOwnPropertyDescriptors(module.exports));

// The package is CommonJS, so that import and require get the same classes. This gives import its default export.
import "./ioredis.js"; // It makes the other exports properties of the class, as in `new Redis.Cluster()`.

export { Cluster, Command, Pipeline, Redis, Redis as default, ReplyError } from "./ioredis/exports.js";
export type * from "./ioredis/exports.js";

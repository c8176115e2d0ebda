export { Client } from "./client.js";
export { SlotgateError } from "./errors.js";
export type { Code, Reason } from "./errors.js";
export type * from "./types.js";

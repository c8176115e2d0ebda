export * from "./generated/slotgate/cache/v1/cache.js";

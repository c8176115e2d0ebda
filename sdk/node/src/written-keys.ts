import type * as pb from "./contract.js";

/** The keys that a write may change. */
export type WrittenKeys = Buffer[] | "all";

export function writtenKeys(write: Partial<pb.Call>): WrittenKeys {
  if (write.deletePrefix) return "all";
  // Only the server knows which words of a command are keys.
  if (write.execute) return write.execute.commands.flatMap((command) => command.words);
  const single = write.set ?? write.expire ?? write.increment;
  if (single) return [single.key];
  const entries = write.mset?.entries ?? write.updateLeases?.fill;
  return entries?.map((entry) => entry.key) ?? (write.delete ?? write.eval)?.keys ?? [];
}

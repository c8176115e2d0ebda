// Starts the built server in front of a real cluster, for all test files.
import { resolve } from "node:path";
import { startServer } from "slotgate/testing";
import type { TestProject } from "vitest/node";

declare module "vitest" {
  interface ProvidedContext {
    target: string;
    seeds: string[];
  }
}

export default async function start(project: TestProject) {
  process.env.SLOTGATE_TEST_BINARY ??= resolve("build/slotgate");
  const { target, seeds, stop } = await startServer({ flags: ["--script-dir=test/scripts"] });
  project.provide("target", target);
  project.provide("seeds", seeds);
  return stop;
}

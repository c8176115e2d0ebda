// Starts the built server in front of a real cluster, for all test files.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import type { TestProject } from "vitest/node";

declare module "vitest" {
  interface ProvidedContext {
    target: string;
    seeds: string[];
  }
}

export default async function start(project: TestProject) {
  const flags = [
    "--listen=127.0.0.1:0",
    "--admin-listen=127.0.0.1:0",
    "--log-level=error",
    "--script-dir=test/scripts",
  ];
  const binary = process.env.SLOTGATE_TEST_BINARY ?? "build/slotgate";
  const server = spawn(binary, ["dev", ...flags], { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(server, "exit");
  for await (const line of createInterface({ input: server.stdout })) {
    const [name, value = ""] = line.trim().split(/\s+/);
    if (name === "gRPC") project.provide("target", value);
    if (name !== "Seeds") continue;
    project.provide("seeds", value.split(","));
    return async () => {
      server.kill();
      await exited;
    };
  }
  throw new Error("the server did not start");
}

import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    globalSetup: "test/server.mts",
    maxWorkers: 3, // The tests mostly wait, so this may exceed the cores.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests import the built package, which Node must load itself because it is CommonJS.
    server: { deps: { external: [/\/lib\//] } },
  },
});

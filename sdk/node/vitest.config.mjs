import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    globalSetup: "test/server.mts",
    // Some tests clear every key of the cluster that all files share.
    fileParallelism: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests import the built package, which Node must load itself because it is CommonJS.
    server: { deps: { external: [/\/lib\//] } },
  },
});

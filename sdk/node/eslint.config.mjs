import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

export default defineConfig(
  { ignores: ["**/lib/", "**/src/generated/"] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ["**/*.mjs"],
    languageOptions: {
      globals: { Buffer: false, AbortController: false, console: false, performance: false, process: false },
    },
  },
  {
    files: ["**/src/**/*.ts"],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
    },
  },
);

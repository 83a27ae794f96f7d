// Patterns start at the project's root, from where .ci/web runs eslint.

import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-shadow": "error", "no-var": "error", "prefer-const": "error" } },
  { files: ["src/web/assets/*.js", "crates/page/site/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["crates/page/site/module.js"], languageOptions: { globals: globals.worker } },
  // Functions that the tests hand to the page run in the browser.
  { files: ["tests/browser/**/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];

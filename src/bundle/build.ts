// Joins the command's source into one file, as Node takes longer to find and link hundreds of modules than to run them.
// In CommonJS, a part and the packages that it needs are loaded only when an `import()` reaches it.
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";

const ROOT = join(import.meta.dirname, "../..");
const MAIN = join(ROOT, "dist/cli/main.js");

/** These are ES modules, and `require` of one is still experimental in Node 20 and 22. So they are copied in. */
const COPIED = ["leven", "p-limit", "yocto-queue"];

/** An `import` would make Node scan the whole bundle for its exports first. */
const LAUNCHER = `#!/usr/bin/env node
import { createRequire } from "node:module";

await createRequire(import.meta.url)("./bundle.cjs").run();
`;

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const installed = Object.keys(JSON.parse(read("package.json")).dependencies).filter((name) => !COPIED.includes(name));
const licences = COPIED.map((name) => `/*! This file includes ${name}.\n\n${read(`node_modules/${name}/license`)}*/`);

// Nothing is minified, so stack traces keep their names. `keepNames` would slow every closure that is made.
const { metafile } = buildSync({
  absWorkingDir: ROOT,
  entryPoints: ["src/cli/program.ts"],
  outfile: "dist/cli/bundle.cjs",
  bundle: true,
  platform: "node",
  target: "node20.19",
  format: "cjs",
  external: installed,
  define: { "import.meta.url": "BUNDLE_URL" },
  banner: { js: '"use strict";\nconst BUNDLE_URL = require("node:url").pathToFileURL(__filename).href;' },
  footer: { js: licences.join("\n") },
  sourcemap: true,
  sourcesContent: false,
  metafile: true,
});

for (const path of Object.keys(metafile.inputs)) {
  const name = /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1];
  if (name && !COPIED.includes(name)) throw new Error(`The bundle includes ${name} without its licence`);
}

writeFileSync(MAIN, LAUNCHER);
chmodSync(MAIN, 0o755);

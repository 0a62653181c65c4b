// Finds the build under test: this tree's, unless a comparison names another.
// It is plain JavaScript because the programs that run in place of `mencius serve` use it too.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

export const BUILD_VARIABLE = "MENCIUS_BENCH_BUILD";
export const isOtherBuild = Boolean(process.env[BUILD_VARIABLE]);

const folder = process.env[BUILD_VARIABLE] || fileURLToPath(new URL("..", import.meta.url));
const manifest = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

export const COMMAND = join(folder, manifest.bin.mencius);
export const LIBRARY = pathToFileURL(join(folder, manifest.exports["."].default)).href;

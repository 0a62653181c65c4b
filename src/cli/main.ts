#!/usr/bin/env node
// The build replaces this file's output with one that takes `run` from the bundle; see src/bundle/build.ts.
import { run } from "./program.js";

await run();

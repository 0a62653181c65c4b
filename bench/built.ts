// The hot path comes from the build, as it does for users: tsx names every closure at run time, which slows a client.
import { LIBRARY } from "./measured-build.js";

export { runLoad } from "../dist/bench/load.js";
export { appends, keyOf, puts } from "../dist/bench/writes.js";
export const { connect, initNode }: typeof import("../src/index.js") = await import(LIBRARY);

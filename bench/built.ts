// The hot path comes from the build, as it does for users: tsx names every closure at run time, which slows a client.
export { runLoad } from "../dist/bench/load.js";
export { appends, keyOf, puts } from "../dist/bench/writes.js";
export { connect } from "../dist/index.js";

// What the generated code sees of protobufjs. Absent 64-bit fields default to plain numbers here,
// without changing the library's global settings, which belong to the host program.
import protobuf from "protobufjs/minimal.js";

export default { ...protobuf, util: { ...protobuf.util, Long: null }, roots: {} };

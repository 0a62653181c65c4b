// Runs all the nodes of a cluster in this one process. Its argument is a JSON list of the options of `startNode`.
import { LIBRARY } from "./measured-build.js";

process.on("disconnect", () => process.exit());
const { startNode } = await import(LIBRARY);
for (const options of JSON.parse(process.argv[2])) await startNode(options);

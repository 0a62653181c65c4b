// One of the baseline's nine processes. The baseline does the syncs and sends the messages that three sites of three
// nodes need, and handles no failure, so it shows what this machine allows. Any error ends the process.
import { Log } from "./log.js";
import { dial, listen } from "./sockets.js";
import { Speaker } from "./speaker.js";
import { runStandby } from "./standby.js";

export interface NodePlan {
  readonly folder: string;
  readonly port: number;
  /** A standby has none. */
  readonly speaker?: { readonly site: number; readonly standbyPorts: number[]; readonly otherSpeakerPorts: number[] };
}

process.on("disconnect", () => process.exit());
const { folder, port, speaker }: NodePlan = JSON.parse(process.argv[2]);
const log = await Log.open(folder);
const listener = await listen(port);
process.send?.("listening");

if (speaker) {
  const [standbys, otherSpeakers] = [speaker.standbyPorts.map(dial), speaker.otherSpeakerPorts.map(dial)];
  await new Speaker({ site: speaker.site, log, listener, standbys, otherSpeakers }).run();
} else {
  await runStandby(listener, log);
}

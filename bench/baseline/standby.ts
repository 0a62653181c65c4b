import type { Router } from "zeromq";
import { frameOf, Kind, sequenceOf } from "./frames.js";
import type { Log } from "./log.js";

/** Syncs each of the speaker's batches in turn, and tells only the speaker. */
export async function runStandby(listener: Router, log: Log): Promise<void> {
  for await (const [speaker, batch] of listener) {
    const sequence = sequenceOf(batch);
    await log.append(sequence, batch);
    void listener.send([speaker, frameOf(Kind.stored, sequence)]);
  }
}

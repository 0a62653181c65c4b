import { InvalidArgumentError } from "../client/errors.js";
import type { Engine } from "../node/engine.js";
import type { Fetch } from "../snapshot/messages.js";
import type { Reply } from "../transport/client-frame.js";

const BARRIER_MS = 2500;

/** One part of a backup. Unless it is `local`, the backup holds every write that was acknowledged before it began. */
export async function serveBackup(engine: Engine, asked: Fetch, local: boolean): Promise<Reply | undefined> {
  if (!asked) throw new InvalidArgumentError("A call for a backup names no part of it");
  const { id, view, after, range } = asked;
  const minIndex = local || view || after.length > 0 ? 0 : await engine.barrier(BARRIER_MS);
  if (minIndex === undefined) return undefined;
  const fetch = { id, view, after, range, minIndex, withLog: true, withHistory: true, haveIndex: 0, machines: [] };
  const chunk = await engine.donor.serve(`backup ${id}`, false, fetch);
  return chunk && { chunk, lacks: chunk.last ? await engine.machines.lacking(engine.stream.head.firstIndex) : [] };
}

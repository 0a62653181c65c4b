import { restoringChanges } from "../../src/backup/restore.js";
import { serveBackup } from "../../src/backup/serve.js";
import { isBlank } from "../../src/membership/charter.js";
import { sortRecords } from "../../src/snapshot/receiver.js";
import { codecs } from "../../src/transport/codecs.js";
import { check } from "./checker.js";
import { Cluster } from "./cluster.js";
import { compareStores } from "./users/stores.js";

/** Tries once to pull a backup from some node. Other faults may well spoil it. */
export function takeBackup(cluster: Cluster): boolean {
  const { operator, random, checker, scheduler } = cluster;
  const node = random.pick(cluster.nodes);
  const { engine } = node;
  if (!engine || isBlank(engine.replica.identity) || node.hasForgotten || node.isOutcast) return false;
  const checkIndex = checker.barrier();
  const id = 1 + random.below(2 ** 30);
  const pull = async () => {
    const records = [];
    for (let chunk = { view: 0, last: false }; !chunk.last; records.push(...chunk.records)) {
      const fetch = { id, view: chunk.view, after: records.at(-1)?.key ?? new Uint8Array() };
      chunk = (await serveBackup(engine, fetch, false))?.chunk;
      if (!chunk?.records) return;
    }
    const sorted = sortRecords(records, Buffer.from("0"));
    const image = codecs.siteImage.decode(Buffer.concat(sorted.header));
    const { lastIndex } = image.checkpoint.summary.merger;
    if (node.destroyed || node.engine !== engine) return;
    checkIndex(lastIndex);
    operator.backup = { ...sorted, image, checker: checker.restored(lastIndex) };
  };
  node.whenAwake(() => void pull().catch((error) => node.isDamaged || scheduler.fail(error)));
  return true;
}

/** Founds a new cluster on a backup, and demands the old stream and state of it, and that it goes on. */
export async function restore(old: Cluster, { state, stream, image, checker }, shape: number[]): Promise<void> {
  const cluster = new Cluster({ shape, checker });
  for (const node of cluster.nodes) {
    node.state.apply(state);
    node.log.apply([...stream, ...restoringChanges(image, "checksum", cluster.charter, node.name)]);
    await node.start();
  }
  const client = cluster.addClient(cluster.nodes.at(-1), true, "restored");
  client.append();
  await cluster.settle();
  check(client.acks.length === 1, () => "progress: the restored cluster takes no entry");
  await compareStores(cluster);
  old.operator.finished.push("restore");
}

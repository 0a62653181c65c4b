import { codecs } from "../transport/codecs.js";
import type { Disk } from "./disk.js";
import { bodyOf, type Change, change, type KeyRange } from "./layout.js";

const DELETES_PER_WRITE = 4096;

/** Deletes the batches without entries in a part of a WAN lane. Those that a crash leaves go when the stream is trimmed. */
export async function clearEmptyBatches(disk: Disk, { from, to }: KeyRange): Promise<void> {
  const deletes: Change[] = [];
  for await (const [key, record] of disk.scan(from, to)) {
    if (codecs.streamBatch.decode(bodyOf(key, record)).count === 0) deletes.push(change(Buffer.from(key), undefined));
    if (deletes.length >= DELETES_PER_WRITE) await disk.write(deletes.splice(0));
  }
  if (deletes.length > 0) await disk.write(deletes);
}

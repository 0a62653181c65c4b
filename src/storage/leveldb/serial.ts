/** Keys below this one are serials. No forward scan of the records has to step over their tombstones. */
export const FIRST_RECORD_KEY = Buffer.from([1]);

const KEY_BYTES = 9;

/**
 * The key that marks the write with this number. Newer ones sort first, so the manifest shows the newest as a
 * table's smallest key, and no deeper table overlaps their tombstones, which the first compaction therefore drops.
 */
export function serialKey(serial: number): Buffer {
  const key = Buffer.allocUnsafe(KEY_BYTES);
  key[0] = 0;
  key.writeInt32BE(~Math.floor(serial / 2 ** 32), 1);
  key.writeInt32BE(~serial, 5);
  return key;
}

export function serialOf(key: Buffer | undefined): number | undefined {
  if (key?.length !== KEY_BYTES || key[0] !== 0) return undefined;
  return ~key.readInt32BE(1) * 2 ** 32 + (~key.readInt32BE(5) >>> 0);
}

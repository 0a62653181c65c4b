import { MiB } from "../common/units.js";

/** A program stops a group of commands early once its changes and results come to this. */
export const MAX_EFFECT_BYTES = 4 * MiB;

/** Splits a list into runs of at most `maxBytes`. An item that is larger than that is alone in its run. */
export function inGroups<T>(items: readonly T[], sizeOf: (item: T) => number, maxBytes: number): T[][] {
  const groups: T[][] = [];
  let bytes = Infinity;
  for (const item of items) {
    const size = sizeOf(item);
    if (bytes + size > maxBytes) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)?.push(item);
    bytes += size;
  }
  return groups;
}

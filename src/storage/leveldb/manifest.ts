import { demand, MalformedError } from "../../transport/envelope.js";
import { ByteReader } from "./bytes.js";
import { recordsOf } from "./records.js";
import type { Table } from "./table.js";

const TAG = {
  comparator: 1,
  log: 2,
  nextFile: 3,
  lastSequence: 4,
  compactionPointer: 5,
  removedTable: 6,
  addedTable: 7,
  previousLog: 9,
};
/** LevelDB appends a sequence number and a type to each key. */
const KEY_SUFFIX_BYTES = 8;

export interface ListedTable extends Table {
  readonly smallestKey: Buffer;
}

/** The files that make up a database. Any other is a leftover, which LevelDB deletes unread. */
export interface Manifest {
  /** The logs from this number on hold what no table holds yet. It is 0 until the first log is made. */
  readonly firstLog: number;
  readonly tables: readonly ListedTable[];
  /** Where its last intact record ends. */
  readonly intactBytes: number;
}

export function readManifest(path: string): Manifest {
  const tables = new Map<number, ListedTable>();
  let firstLog: number | undefined;
  let intactBytes = 0;
  for (const { body, end, afterLoss } of recordsOf(path)) {
    // Each record is synced before the next, so a power cut can tear only the last.
    demand(!afterLoss, `the record at byte ${intactBytes} is unreadable`);
    intactBytes = end;
    for (const reader = new ByteReader(body); !reader.done; ) firstLog = applyField(reader, tables) ?? firstLog;
  }
  demand(firstLog !== undefined, "its first records are unreadable");
  return { firstLog, tables: [...tables.values()], intactBytes };
}

/** Returns the number of the first log, if that is what the field sets. */
function applyField(reader: ByteReader, tables: Map<number, ListedTable>): number | undefined {
  const tag = reader.varint();
  if (tag === TAG.comparator) {
    reader.string();
    return undefined;
  }
  // In the fields about tables, this is the level.
  const value = reader.varint();
  switch (tag) {
    case TAG.log:
      return value;
    case TAG.nextFile:
    case TAG.lastSequence:
    case TAG.previousLog:
      break;
    case TAG.compactionPointer:
      reader.string();
      break;
    case TAG.removedTable:
      tables.delete(reader.varint());
      break;
    case TAG.addedTable: {
      const [number, bytes, smallest] = [reader.varint(), reader.varint(), reader.string(), reader.string()];
      tables.set(number, { number, bytes, smallestKey: smallest.subarray(0, -KEY_SUFFIX_BYTES) });
      break;
    }
    default:
      throw new MalformedError(`unknown field ${tag}`);
  }
  return undefined;
}

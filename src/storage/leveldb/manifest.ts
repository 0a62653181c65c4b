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
  readonly level: number;
  readonly smallestKey: Buffer;
  readonly largestKey: Buffer;
}

/** The files that make up a database. Any other is a leftover, which LevelDB deletes unread. */
export interface Manifest {
  /** The logs from this number on hold what no table holds yet. It is 0 until the first log is made. */
  readonly firstLog: number;
  readonly tables: readonly ListedTable[];
  /** The keys that have had versions in two tables of one level, at any time since the database was last opened. */
  readonly splitKeys: readonly Buffer[];
  /** Where its last intact record ends. */
  readonly intactBytes: number;
}

export function readManifest(path: string): Manifest {
  const tables = new Map<number, ListedTable>();
  const splitKeys = new Map<string, Buffer>();
  let firstLog: number | undefined;
  let intactBytes = 0;
  for (const { body, end, afterLoss } of recordsOf(path)) {
    // Each record is synced before the next, so a power cut can tear only the last.
    demand(!afterLoss, `the record at byte ${intactBytes} is unreadable`);
    intactBytes = end;
    const added: ListedTable[] = [];
    for (const reader = new ByteReader(body); !reader.done; ) firstLog = applyField(reader, tables, added) ?? firstLog;
    for (const key of splitKeysOf(added)) splitKeys.set(key.toString("latin1"), Buffer.from(key));
  }
  demand(firstLog !== undefined, "its first records are unreadable");
  return { firstLog, tables: [...tables.values()], splitKeys: [...splitKeys.values()], intactBytes };
}

/** A record lists the tables of a level in the order of their keys. Those of level 0 may overlap. */
function splitKeysOf(added: readonly ListedTable[]): Buffer[] {
  return added.flatMap(({ level, largestKey }, at) => {
    const next = added[at + 1];
    return level > 0 && next?.level === level && next.smallestKey.equals(largestKey) ? [largestKey] : [];
  });
}

/** Returns the number of the first log, if that is what the field sets. */
function applyField(reader: ByteReader, tables: Map<number, ListedTable>, added: ListedTable[]): number | undefined {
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
      const key = () => reader.string().subarray(0, -KEY_SUFFIX_BYTES);
      const table = {
        level: value,
        number: reader.varint(),
        bytes: reader.varint(),
        smallestKey: key(),
        largestKey: key(),
      };
      tables.set(table.number, table);
      added.push(table);
      break;
    }
    default:
      throw new MalformedError(`unknown field ${tag}`);
  }
  return undefined;
}

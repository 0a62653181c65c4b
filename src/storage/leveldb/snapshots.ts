import type { Change } from "../layout.js";
import type { Db } from "./open.js";
import { Snapshot } from "./snapshot.js";

/**
 * Keeps each of LevelDB's own snapshots from outliving more than one write, so every read has to go through here.
 *
 * For a snapshot, a compaction keeps several versions of a key, and may split them over two tables. LevelDB 1.20 can
 * later move the newer table down alone, after which it returns the older version, or undoes a deletion. That takes a
 * table with a write that is newer than a live snapshot, and a write leaves memory only when a later one begins.
 */
export class Snapshots {
  readonly #db: Db;
  /** Shared by all readers until a write ends. */
  #current: Snapshot | undefined;
  /** The snapshot that has seen one write end, and that write. */
  #previous: { readonly snapshot: Snapshot; readonly changes: readonly Change[] } | undefined;
  #detached: Snapshot[] = [];

  constructor(db: Db) {
    this.#db = db;
  }

  /** A snapshot with every write that has ended. The caller has to release it. */
  hold(isBrief = false): Snapshot {
    if (!this.#current?.isHeld) this.#current = new Snapshot(this.#db);
    this.#current.hold(isBrief);
    return this.#current;
  }

  /** Starts one read, which goes on by itself. */
  read<T>(start: (snapshot: Snapshot) => T): T {
    const snapshot = this.hold();
    try {
      return start(snapshot);
    } finally {
      void snapshot.release();
    }
  }

  /** Runs `commit`, which writes the changes as one batch. Calls must not overlap. */
  async write(changes: readonly Change[], commit: () => Promise<void>): Promise<void> {
    const previous = this.#previous;
    this.#previous = undefined;
    if (previous?.snapshot.isHeld) {
      this.#detached.push(previous.snapshot);
      await previous.snapshot.detach(previous.changes);
    }
    if (this.#detached.length > 0) await this.#keepOldValues(changes);
    await commit();
    this.#previous = this.#current?.isHeld ? { snapshot: this.#current, changes } : undefined;
    this.#current = undefined;
  }

  async #keepOldValues(changes: readonly Change[]): Promise<void> {
    const values = new Map<Buffer, Buffer | undefined>();
    const readOnce = (key: Buffer) => {
      if (!values.has(key)) values.set(key, this.#db.getSync(key));
      return values.get(key);
    };
    this.#detached = this.#detached.filter(({ isHeld }) => isHeld);
    for (const snapshot of this.#detached) await snapshot.keepOldValues(changes, readOnce);
  }
}

import { mencius as schema } from "#schema";
import { bytesOf, type Key, keyOf } from "../state/space.js";
import { type Codec, clientCodec, codec } from "../transport/codec.js";

export interface MaintenanceCommand {
  readonly compact?: number;
  readonly quota?: { readonly bytes: number };
  readonly count?: boolean;
  readonly emptyRevision?: boolean;
}

export interface MaintenanceAnswer {
  readonly revision: number;
  readonly compactedRevision: number;
  /** Whether `bytes` covers the whole store. */
  readonly counted: boolean;
  readonly bytes: number;
  readonly quotaBytes: number;
}

/** A delete of the keys of a lease, or else of [from, to). An empty `to` is no bound. */
export interface Removal<K = Key> {
  readonly revision: number;
  readonly lease: number;
  readonly from: K;
  readonly to: K;
  /** The revision's changes in [next, end) are still to be moved to the past. */
  readonly next: number;
  readonly end: number;
}

/** How far a walk over the records has come. */
export interface Progress<K = Key> {
  readonly next: K;
  /** For compaction: the revision that the latest walk frees up to, and whether that walk goes on. */
  readonly revision?: number;
  readonly unfinished?: boolean;
}

const removals = codec<{ readonly removals: readonly Removal<Uint8Array>[] }>(schema.maintenance.Removals);
const progress = codec<Progress<Uint8Array>>(schema.maintenance.Progress);

export const maintenanceCodecs = {
  command: clientCodec<MaintenanceCommand>(schema.maintenance.Command),
  query: clientCodec<{ readonly usage: boolean }>(schema.maintenance.Query),
  answer: codec<MaintenanceAnswer>(schema.maintenance.Answer),
  removals: converted(
    removals,
    (record) => ({ removals: record.removals.map((each) => withBounds(each, keyOf)) }),
    (record) => ({ removals: record.removals.map((each) => withBounds(each, bytesOf)) }),
  ),
  progress: converted(
    progress,
    (record): Progress => ({ ...record, next: keyOf(record.next) }),
    (record) => ({ ...record, next: bytesOf(record.next) }),
  ),
};

function withBounds<A, B>(removal: Removal<A>, convert: (bound: A) => B): Removal<B> {
  return { ...removal, from: convert(removal.from), to: convert(removal.to) };
}

function converted<Wire, T>(inner: Codec<Wire>, read: (wire: Wire) => T, write: (value: T) => Wire): Codec<T> {
  return {
    decode: (bytes) => read(inner.decode(bytes)),
    encode: (value) => inner.encode(write(value)),
    borrow: (value) => inner.borrow(write(value)),
  };
}

import { mencius as schema } from "#schema";
import { bytesOf, type Key, keyOf } from "../state/keys.js";
import { type Codec, clientCodec, codec } from "../transport/codec.js";

/** The keys in [from, to), and with `lease` only those of that lease. An empty `to` is no bound. */
export interface Scope<K = Key> {
  readonly lease: number;
  readonly from: K;
  readonly to: K;
}

export interface MaintenanceCommand {
  readonly compact?: number;
  readonly quota?: { readonly bytes: number };
  readonly count?: boolean;
  readonly emptyRevision?: boolean;
  readonly prepare?: readonly Scope<Uint8Array>[];
}

export interface MaintenanceQuery {
  readonly usage?: boolean;
  readonly large?: readonly Scope<Uint8Array>[];
  readonly preparing?: readonly Scope<Uint8Array>[];
}

export interface MaintenanceAnswer {
  readonly revision: number;
  readonly compactedRevision: number;
  /** Whether `bytes` covers the whole store. */
  readonly counted: boolean;
  readonly bytes: number;
  readonly quotaBytes: number;
}

/** A delete of all the keys of a lease, or else of a range. */
export interface Removal<K = Key> extends Scope<K> {
  readonly revision: number;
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
  query: clientCodec<MaintenanceQuery>(schema.maintenance.Query),
  answer: codec<MaintenanceAnswer>(schema.maintenance.Answer),
  verdict: codec<{ readonly holds: boolean }>(schema.maintenance.Verdict),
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

export function leaseScope(lease: number): Scope<Uint8Array> {
  return { lease, from: new Uint8Array(), to: new Uint8Array() };
}

export function decodeScope({ lease, from, to }: Scope<Uint8Array>): Scope {
  return { lease, from: keyOf(from), to: keyOf(to) };
}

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

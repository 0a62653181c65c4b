import { mencius as schema } from "#schema";
import type { Position } from "../kv/history.js";
import type { Keys, Pair } from "../kv/messages.js";
import { codec, nodeCodec } from "../transport/codec.js";

// proto/watch.proto describes the fields.

export interface WatchStart {
  readonly id: number;
  readonly keys: Keys;
  readonly from: Position;
  readonly previous?: boolean;
  readonly noPuts?: boolean;
  readonly noDeletes?: boolean;
  readonly resumed?: boolean;
  readonly fromNow?: boolean;
}

export interface WatchPoll {
  readonly session: number;
  readonly sequence: number;
  readonly received: number;
  readonly start: readonly WatchStart[];
  readonly pause: readonly number[];
  readonly cancel: readonly number[];
  readonly prompt: boolean;
}

export interface WatchChange {
  readonly position: Position;
  readonly deleted: boolean;
  readonly pair: Pair;
  readonly previous?: Pair | undefined;
}

export interface Delivery {
  readonly ids: readonly number[];
  readonly change: Uint8Array;
}

export interface FailedWatch {
  readonly id: number;
  readonly code: string;
  readonly message: string;
  readonly earliest?: number;
}

export interface WatchBatch {
  readonly session: number;
  readonly number: number;
  readonly started: readonly number[];
  readonly deliveries: readonly Delivery[];
  readonly failed?: readonly FailedWatch[];
  readonly behind?: readonly number[];
  readonly caughtUp?: readonly number[];
  readonly revision?: number;
}

export const watchCodecs = {
  change: codec<WatchChange>(schema.WatchChange),
  batch: nodeCodec<WatchBatch>(schema.WatchBatch),
};

export const startOf = (revision: number): Position => ({ revision, offset: 0 });

export const after = ({ revision, offset }: Position): Position => ({ revision, offset: offset + 1 });

export function isBefore(a: Position, b: Position): boolean {
  return a.revision < b.revision || (a.revision === b.revision && a.offset < b.offset);
}

export const latest = (a: Position, b: Position): Position => (isBefore(a, b) ? b : a);

import type { StreamPoint } from "../storage/stream-log.js";

/**
 * A snapshot is a list of records in key order, which the receiver pulls a chunk at a time: the state machines'
 * records without their generation; with history, the records of the stream, each key after `STREAM_MARK`; and the
 * parts of a header, each key after `HEADER_MARK`. The header is a `SiteImage` or, for a site that is behind, a `Leap`.
 */
export const STREAM_MARK = 0xfe;
export const HEADER_MARK = 0xff;
/** It sorts after every key. A receiver that has all chunks says so with a fetch after it. */
export const PAST_THE_END = Buffer.alloc(8, HEADER_MARK);

/**
 * A chunk can be too large for a thin link or for a frame. So a receiver asks for ranges of bytes: the chunks that
 * follow `after` are encoded and laid end to end, each after its length.
 */
export const LENGTH_BYTES = 4;

/** How long a donor keeps an unfinished snapshot, and a receiver its part of it, through a restart or a break. */
export const OFFER_MS = 15 * 60_000;

export interface Range {
  /** Stands for one `after`, from which offsets count. A receiver that restarts begins a new run. */
  readonly run: number;
  /** Counts the run's requests, repeated ones too. */
  readonly serial: number;
  readonly offset: number;
  readonly length: number;
  /** The receiver will ask for nothing before this offset. */
  readonly receivedTo: number;
}

export interface Piece extends Pick<Range, "run" | "serial" | "offset"> {
  readonly data: Uint8Array;
}

export interface Fetch {
  /** Chosen by the receiver. The donor keeps a view under it for as long as it is asked. */
  readonly id: number;
  /** The view that the earlier chunks came from; 0 at the start. */
  readonly view: number;
  /** The last key received; empty at the start. */
  readonly after: Uint8Array;
  /** Whether the receiver needs a header, because its log cannot be taught any further. */
  readonly withLog: boolean;
  /** Whether it has nothing at all, and so needs the retained stream too. */
  readonly withHistory: boolean;
  /** The state must have applied the stream at least this far. */
  readonly minIndex: number;
  /** How far the receiver's own state is. If that is enough, only the header is sent. */
  readonly haveIndex: number;
  /** Set while that state is unconfirmed. It is then enough only if the donor's stream has this point. */
  readonly havePoint?: StreamPoint | undefined;
  readonly machines: readonly string[];
  /** Without it, or from a donor of an earlier release, the answer is one whole chunk. */
  readonly range?: Range | undefined;
}

export interface SnapshotRecord {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

export interface Chunk {
  readonly id: number;
  readonly after: Uint8Array;
  /** Chosen by the donor. A first fetch can be repeated after the donor restarts, and two views must never mix. */
  readonly view?: number;
  readonly records?: readonly SnapshotRecord[];
  /** In place of records, if a range was asked for. */
  readonly piece?: Piece;
  readonly last?: boolean;
  /** The branch of the stream that the state is part of. */
  readonly branch?: number;
  /** A point of the stream that the state does not go beyond. Earlier releases send none. */
  readonly point?: StreamPoint | undefined;
  /** The donor is still getting its view ready. */
  readonly wait?: boolean;
  readonly refusal?: string;
}

/** Stored with each chunk, so that a receiver that restarts goes on where it was. */
export interface Download {
  readonly donor: string;
  readonly id: number;
  readonly view: number;
  readonly after: Uint8Array;
}

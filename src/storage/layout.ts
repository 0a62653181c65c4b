import { crc32 } from "node:zlib";
import type { Cursor, MemberState } from "../mencius/stored.js";
import type { SiteSummary } from "../site/stored.js";
import { asBuffer } from "../transport/codec.js";
import { seal, unseal } from "../transport/envelope.js";
import type { Level } from "../transport/peer-frame.js";

export const DISK_VERSION = 1;

/** What a node must have on disk before it speaks. */
export interface Votes {
  readonly member: MemberState;
  /** That of the last life in the lineage, which is written less often. */
  readonly serial: number;
}

export interface Checkpoint {
  readonly cursor: Cursor;
  readonly summary: SiteSummary;
}

/** One put or, without a value, one delete. */
export interface Change {
  readonly key: Buffer;
  readonly value: Buffer | undefined;
}

export const keys = {
  identity: Buffer.from("i"),
  lineage: Buffer.from("h"),
  votes: Buffer.from("m"),
  checkpoint: Buffer.from("c"),
  retained: Buffer.from("r"),
  session: (client: string) => Buffer.from(`k${client}`),
  sessionsEnd: Buffer.from("l"),
  slot: (level: Level, lane: number, round: number) => numbered(level === "lan" ? "s" : "w", lane, round),
  /** Keyed by its last entry, so that a seek to any index lands on the batch that holds it. */
  placed: (lastIndex: number) => numbered("x", 0, lastIndex),
};

/** The keys [from, to). */
export interface KeyRange {
  readonly from: Buffer;
  readonly to: Buffer;
}

/** The records that hold the stream: the WAN's slots, and the places of their batches. */
export const STREAM_KEYS: KeyRange = { from: Buffer.from("w"), to: Buffer.from("y") };

/** The round or index at the end of a key. */
export function numberOf(key: Uint8Array): number {
  return asBuffer(key).readUInt32BE(2) * 2 ** 32 + asBuffer(key).readUInt32BE(6);
}

/** The checksum covers the key too, so a record under a damaged key is refused. */
export function change(key: Buffer, body: Uint8Array | undefined): Change {
  return { key, value: body && seal(DISK_VERSION, body, crc32(key)) };
}

export function bodyOf(key: Uint8Array, value: Uint8Array): Buffer {
  return unseal(DISK_VERSION, value, crc32(key));
}

function numbered(kind: string, lane: number, number: number): Buffer {
  const key = Buffer.allocUnsafe(10);
  key[0] = kind.charCodeAt(0);
  key[1] = lane;
  key.writeUInt32BE(Math.floor(number / 2 ** 32), 2);
  key.writeUInt32BE(number % 2 ** 32, 6);
  return key;
}

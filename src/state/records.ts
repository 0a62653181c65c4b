import { mencius as schema } from "#schema";
import type { BranchPoint } from "../membership/roster.js";
import { codec, nodeCodec } from "../transport/codec.js";

/** The names of the built-in machines. Users' names cannot start with "$". */
export const KV = "$kv";
export const TOPICS = "$topics";
export const MACHINE_NAME = /^[A-Za-z][\w.-]{0,62}$/;

/** The outcome of one command. It has a `code` if the command was rejected. */
export interface Result {
  readonly index: number;
  readonly data?: Uint8Array;
  readonly code?: string;
  readonly message?: string;
}

/** The point of the stream that copied state leads up to. */
export interface Copied extends BranchPoint {
  /** The stream's hash there. It is empty once this node's stream has had it, and if the donor sent none. */
  readonly hash: Uint8Array;
}

export interface TopicItem {
  readonly index: number;
  readonly position: number;
  readonly site: string;
  readonly timeMs: number;
  readonly data: Uint8Array;
  readonly topics: readonly string[];
}

export interface TopicPage {
  readonly items: readonly TopicItem[];
  readonly next: number;
  readonly lastPosition: number;
}

export const stateCodecs = {
  count: codec<{ readonly value: number }>(schema.Count),
  copied: codec<Copied>(schema.Copied),
  results: codec<{ readonly results: readonly Result[] }>(schema.Results),
  garbage: codec<{ readonly keys: readonly Uint8Array[] }>(schema.Garbage),
  topicRead: codec<{ readonly topic: string; readonly from: number }>(schema.TopicRead),
  topicPage: nodeCodec<TopicPage>(schema.TopicPage),
};

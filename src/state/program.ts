import { InvalidArgumentError, RejectedError } from "../client/errors.js";
import { wellFormed } from "../common/text.js";
import type { WireEntry } from "../transport/client-frame.js";
import type { Codec } from "../transport/codec.js";
import type { Key } from "./keys.js";
import type { Result } from "./records.js";
import type { Draft, Space } from "./space.js";
import type { Awaitable, CommandContext, PreviewContext } from "./types.js";

export interface Command extends CommandContext {
  readonly entry: WireEntry;
}

/** What a `Runner` runs. Keys that start with a capital letter are the runner's own. */
export interface Program {
  readonly name: string;
  wants(entry: WireEntry): boolean;
  /**
   * Applies commands in order, or to the same effect. It may stop early: after at least one if `draft` grows large,
   * and before any if its backlog is too long.
   */
  apply(commands: readonly Command[], draft: Draft): Promise<{ done: number; results: Result[] }>;
  /** For early results: whether a command shares a key with any of `others`, and its result as the state is now. */
  readonly conflicts?: ((entry: WireEntry, others: readonly WireEntry[]) => boolean) | undefined;
  readonly preview?: ((entry: WireEntry, context: PreviewContext) => Promise<Result | undefined>) | undefined;
  /** Told of each key of `draft.expiring` when it is deleted. */
  expired?(key: Key, draft: Draft): void;
  /** Whether earlier commands have left work that is done in steps, between groups. No result may depend on it. */
  hasBacklog?(space: Space): boolean;
  reduceBacklog?(draft: Draft): Promise<void>;
  /** Takes up the stored state, at the start and after a snapshot from another node. */
  open(space: Space): Promise<void>;
  /** For a program whose state is in memory: puts that state in the draft. Otherwise `apply` has done so. */
  save?(draft: Draft): Promise<void>;
  query(request: Uint8Array, space: Space): Promise<Uint8Array>;
  /** Without `save`, it may get single records only before it first awaits something. */
  digest(space: Space): Promise<string>;
}

/** The result of one call of a machine's `apply`. Only a rejection is a result; any other error passes. */
export function resultOf(index: number, apply: () => unknown): Awaitable<Result> {
  const returned = (value: unknown): Result => ({ index, data: toData(value ?? "", "apply") });
  const threw = (error: unknown): Result => {
    if (error instanceof RejectedError)
      return { index, code: wellFormed(error.code), message: wellFormed(error.message) };
    throw new Error(`apply threw at index ${index}: ${String(error)}`, { cause: error });
  };
  try {
    const value = apply();
    return isThenable(value) ? Promise.resolve(value).then(returned).catch(threw) : returned(value);
  } catch (error) {
    return threw(error);
  }
}

export function parseQuery<T>(codec: Codec<T>, request: Uint8Array): T {
  try {
    return codec.decode(request);
  } catch {
    throw new InvalidArgumentError("The query is not valid protobuf, or has too many parts");
  }
}

export function toData(value: unknown, method: string): Uint8Array {
  if (typeof value === "string") return Buffer.from(value);
  if (value instanceof Uint8Array) return value;
  throw new TypeError(`${method} must return a string or a Uint8Array, not ${typeof value}`);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

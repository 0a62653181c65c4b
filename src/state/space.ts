import type { DiskReader } from "../storage/disk.js";
import { bodyOf, type Change, change } from "../storage/layout.js";
import { asBuffer } from "../transport/codec.js";
import { stateCodecs } from "./records.js";

/** Bytes as a string of one character each. Such strings sort like the bytes, join cheaply, and key a `Map`. */
export type Key = string;

export function keyOf(bytes: Uint8Array): Key {
  return asBuffer(bytes).toString("latin1");
}

export function bytesOf(key: Key): Buffer {
  return Buffer.from(key, "latin1");
}

/** A number as seven bytes that sort by value. */
export function numberKey(value: number): Key {
  const [high, low] = [Math.floor(value / 2 ** 32), value % 2 ** 32];
  return String.fromCharCode(
    high >>> 16,
    (high >>> 8) & 255,
    high & 255,
    low >>> 24,
    (low >>> 16) & 255,
    (low >>> 8) & 255,
    low & 255,
  );
}

export function numberAtEnd(key: Key): number {
  return [...key.slice(-7)].reduce((value, character) => value * 256 + character.charCodeAt(0), 0);
}

/** The first key after all that start with `prefix`; empty if there is none. */
export function afterPrefix(prefix: Key): Key {
  const stem = prefix.replace(/\xff+$/, "");
  return stem && stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1);
}

/** One machine's records. */
export class Space {
  protected readonly prefix: Key;
  readonly #disk: DiskReader;

  constructor(disk: DiskReader, prefix: Key) {
    this.#disk = disk;
    this.prefix = prefix;
  }

  get(key: Key): Uint8Array | undefined {
    const full = bytesOf(this.prefix + key);
    const value = this.#disk.getSync(full);
    return value && bodyOf(full, value);
  }

  /** A stored number, or 0. */
  count(key: Key): number {
    const body = this.get(key);
    return body ? stateCodecs.count.decode(body).value : 0;
  }

  async *scan(from: Key, to: Key): AsyncGenerator<readonly [Key, Uint8Array]> {
    if (from >= to) return;
    for await (const [key, value] of this.#disk.scan(bytesOf(this.prefix + from), bytesOf(this.prefix + to))) {
      yield [keyOf(key).slice(this.prefix.length), bodyOf(key, value)];
    }
  }
}

/** A machine's records with changes that are not written yet. */
export class Draft extends Space {
  /** The keys to delete once the stream is trimmed past the commands of this draft. */
  readonly expiring: Key[] = [];
  readonly #pending = new Map<Key, Uint8Array | null>();
  #undo: (readonly [Key, Uint8Array | null | undefined])[] = [];
  /** Counters change with every command, so they are encoded only once. */
  readonly #counts = new Map<Key, number>();
  readonly #dirtyCounts = new Set<Key>();
  #countsBefore: (readonly [Key, number])[] = [];
  #expiringCount = 0;
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  override get(key: Key): Uint8Array | undefined {
    const pending = this.#pending.get(key);
    return pending === undefined ? super.get(key) : (pending ?? undefined);
  }

  override async *scan(from: Key, to: Key): AsyncGenerator<readonly [Key, Uint8Array]> {
    const drafted = [...this.#pending].filter(([key]) => from <= key && key < to).sort(([a], [b]) => (a < b ? 1 : -1));
    const keys = new Set(drafted.map(([key]) => key));
    function* upTo(limit: Key): Generator<readonly [Key, Uint8Array]> {
      for (let next = drafted.at(-1); next && next[0] < limit; next = drafted.at(-1)) {
        drafted.pop();
        if (next[1]) yield [next[0], next[1]];
      }
    }
    for await (const record of super.scan(from, to)) {
      yield* upTo(record[0]);
      if (!keys.has(record[0])) yield record;
    }
    yield* upTo(to);
  }

  /** Without a body, deletes the key. */
  set(key: Key, body: Uint8Array | undefined): void {
    this.#undo.push([key, this.#pending.get(key)]);
    this.#pending.set(key, body ?? null);
    this.#bytes += key.length + (body?.length ?? 0);
  }

  setCount(key: Key, value: number): void {
    this.#countsBefore.push([key, this.count(key)]);
    this.#counts.set(key, value);
    this.#dirtyCounts.add(key);
    this.#bytes += 1;
  }

  override count(key: Key): number {
    const value = this.#counts.get(key) ?? super.count(key);
    this.#counts.set(key, value);
    return value;
  }

  /** Marks the point that `rollBack` returns to. */
  begin(): void {
    this.#undo = [];
    this.#countsBefore = [];
    this.#expiringCount = this.expiring.length;
  }

  rollBack(): void {
    for (const [key, before] of this.#undo.reverse()) {
      if (before === undefined) this.#pending.delete(key);
      else this.#pending.set(key, before);
    }
    for (const [key, before] of this.#countsBefore.reverse()) this.#counts.set(key, before);
    this.expiring.length = this.#expiringCount;
    this.begin();
  }

  changes(): Change[] {
    for (const key of this.#dirtyCounts) this.#pending.set(key, stateCodecs.count.encode({ value: this.count(key) }));
    return Array.from(this.#pending, ([key, body]) => change(bytesOf(this.prefix + key), body ?? undefined));
  }
}

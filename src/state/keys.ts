import { asBuffer } from "../transport/codec.js";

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
  let value = 0;
  for (let place = Math.max(0, key.length - 7); place < key.length; place++)
    value = value * 256 + key.charCodeAt(place);
  return value;
}

/** The first key after all that start with `prefix`; empty if there is none. */
export function afterPrefix(prefix: Key): Key {
  const stem = prefix.replace(/\xff+$/, "");
  return stem && stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1);
}

import { crc32 } from "node:zlib";
import { FIRST_VERSION, NEWEST_VERSION } from "../membership/rules.js";
import { asBuffer, type Codec } from "./codec.js";

const HEADER_BYTES = 5;

/** A frame or record that cannot be used. The message says why. */
export class MalformedError extends Error {}

export class VersionError extends MalformedError {
  readonly found: number;

  constructor(found: number, expected: number) {
    super(`format version ${found}, where this release knows version ${expected}`);
    this.found = found;
  }
}

/** Puts a version and a checksum before `body`. Neither TCP's checksum nor LevelDB's can be relied on. */
export function seal(version: number, body: Uint8Array, seed = 0): Buffer {
  const sealed = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  sealed.set(body, HEADER_BYTES);
  return stamp(sealed, version, checksum(body, seed));
}

export function unseal(version: number, bytes: Uint8Array, seed = 0): Buffer {
  const sealed = asBuffer(bytes);
  if (sealed.length < HEADER_BYTES) throw new MalformedError("too short");
  const body = sealed.subarray(HEADER_BYTES);
  if (sealed.readUInt32BE(1) !== checksum(body, seed)) throw new MalformedError("wrong checksum");
  if (sealed[0] !== version) throw new VersionError(sealed.readUInt8(0), version);
  return body;
}

/** Encoded fields concatenate, so those that never change can be given as bytes. Clients get the first version. */
export function encodeFrame<T>(
  codec: Pick<Codec<T>, "borrow">,
  frame: T,
  fixed?: Uint8Array,
  version = FIRST_VERSION,
): Buffer {
  const body = codec.borrow(frame);
  if (!fixed) return seal(version, body);
  const sealed = Buffer.allocUnsafe(HEADER_BYTES + fixed.length + body.length);
  sealed.set(fixed, HEADER_BYTES);
  sealed.set(body, HEADER_BYTES + fixed.length);
  return stamp(sealed, version, checksum(sealed.subarray(HEADER_BYTES), 0));
}

export function decodeFrame<T>(codec: Codec<T>, bytes: Uint8Array): T {
  return decodeOrRefuse(codec, unseal(knownVersionOf(bytes), bytes));
}

/** The version in an envelope or, if this release does not know it, the nearest that it does, for `unseal` to refuse. */
export function knownVersionOf(bytes: Uint8Array): number {
  return Math.min(Math.max(bytes[0] ?? 0, FIRST_VERSION), NEWEST_VERSION);
}

export function decodeOrRefuse<T>(codec: Codec<T>, bytes: Uint8Array): T {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    throw new MalformedError(`cannot be decoded: ${(cause as Error).message}`);
  }
}

export function demand(condition: unknown, fault: string): asserts condition {
  if (!condition) throw new MalformedError(fault);
}

function stamp(sealed: Buffer, version: number, sum: number): Buffer {
  sealed[0] = version;
  sealed.writeUInt32BE(sum, 1);
  return sealed;
}

function checksum(body: Uint8Array, seed: number): number {
  // For an empty view, zlib may return 0 instead of the seed.
  return body.length === 0 ? seed : crc32(body, seed);
}

// The generated code, against protobufjs's own reading of the schemas.
import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import protobuf from "protobufjs";
import { describe, expect, test } from "vitest";
import { mencius as schema } from "#schema";
import { kvCodecs } from "../../src/kv/messages.js";
import { stateCodecs } from "../../src/state/records.js";
import { codec } from "../../src/transport/codec.js";
import { codecs } from "../../src/transport/codecs.js";

const folder = fileURLToPath(new URL("../../proto/", import.meta.url));
const files = readdirSync(folder).filter((file) => file.endsWith(".proto"));
const root = protobuf.loadSync(files.map((file) => folder + file)).resolveAll();
const types = ["mencius", "mencius.kv", "mencius.txn"].flatMap((name) =>
  root.lookup(name).nestedArray.filter(({ fields }) => fields),
);
const codecOf = ({ parent, name }) => codec((schema[parent.name] ?? schema)[name]);

const SCALARS = {
  bool: fc.boolean(),
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  uint64: fc.oneof(fc.nat(), fc.maxSafeNat(), fc.constantFrom(0, 2 ** 32 - 1, 2 ** 32)),
  double: fc.double({ min: 0, noNaN: true }),
  bytes: fc.uint8Array({ maxLength: 200, size: "max" }).map((bytes) => Buffer.from(bytes)),
  string: fc.string({ unit: "binary" }),
};

function messagesOf(type) {
  const valuesOf = ({ resolvedType, repeated, type: scalar }) => {
    const one = resolvedType?.fields
      ? messagesOf(resolvedType)
      : (SCALARS[scalar] ?? fc.constantFrom(...Object.values(resolvedType.values)));
    return repeated ? fc.array(one, { maxLength: 2 }) : resolvedType?.fields ? fc.option(one, { freq: 3 }) : one;
  };
  return fc.record(Object.fromEntries(type.fieldsArray.map((field) => [field.name, valuesOf(field)])));
}

const theirs = (type, bytes) => type.toObject(type.decode(bytes), { longs: Number, defaults: true });

describe("every message", () => {
  test("is written as protobufjs reads it, and read as protobufjs writes it", () => {
    expect(types.length).toBeGreaterThan(90);
    for (const type of types) {
      const { encode, decode } = codecOf(type);
      const agrees = (message) => {
        expect(theirs(type, encode(message))).toEqual(message);
        expect(decode(type.encode(message).finish())).toEqual(message);
      };
      fc.assert(fc.property(messagesOf(type), agrees), { numRuns: 10, seed: 1 });
    }
  });

  test("has protobufjs's defaults, which take no bytes", () => {
    for (const type of types) {
      const { encode, decode } = codecOf(type);
      const blank = decode(Buffer.alloc(0));
      expect([blank, encode(blank).length]).toEqual([theirs(type, Buffer.alloc(0)), 0]);
    }
  });
});

test("fields of a later release are passed over, and lists of numbers need not be packed", () => {
  const writer = protobuf.Writer.create();
  writer.uint32(8 * 90).uint64(2 ** 40);
  writer.uint32(8 * 3).uint32(7);
  writer.uint32(8 * 91 + 2).string("new");
  writer.uint32(8 * 3 + 2).uint32s([8, 9]);
  writer.uint32(8 * 92 + 1).double(0.5);
  expect(codec(schema.Row).decode(writer.finish())).toEqual({ member: 0, version: 0, hears: [7, 8, 9] });
});

test.each([
  ["a message that is longer than its frame", [34, 5, 8, 1], "a message is cut off"],
  ["a number that runs past its message", [34, 2, 8, 128, 1], "an integer is cut off"],
  ["an unknown field that runs past its message", [34, 2, 122, 2, 48, 1], "index out of range"],
  ["text that is not UTF-8", [18, 1, 255], "not valid"],
  ["field number 0", [0, 0], "illegal tag"],
])("%s is refused", (_, bytes, why) => {
  expect(() => codecs.peerFrame.decode(Buffer.from(bytes))).toThrow(why);
});

test.each([
  ["frame", codecs.clientFrame, 2, (count) => ({ requests: Array(count).fill({}) })],
  ["request", codecs.requestEntries, 2, (count) => ({ entries: Array(count).fill({}) })],
  ["command", kvCodecs.command, 3, (count) => ({ txn: { success: Array(count).fill({}) } })],
])("a client's %s holds at most 65,536 messages", (_, { encode, decode }, outer, holding) => {
  expect(() => decode(encode(holding(65_537 - outer)))).not.toThrow();
  expect(() => decode(encode(holding(65_538 - outer)))).toThrow("too many parts");
});

test("a batch of the stream, which joins many requests, has no such limit", () => {
  const { encode, decode } = codecs.entries;
  expect(decode(encode({ entries: Array(70_000).fill({}) })).entries).toHaveLength(70_000);
});

test.each([-1, 2 ** 53, Infinity])("%d, which could not be read back, is not written", (value) => {
  const why = `${value} is below 0, or above 2^53`;
  expect(() => stateCodecs.count.encode({ value })).toThrow(why);
  expect(() => codec(schema.Cursor).encode({ rounds: [1, value] })).toThrow(why);
});

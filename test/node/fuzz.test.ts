// Frames here have the right checksum, and start out valid, so that they get past the envelope and into the code.
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Dealer } from "zeromq";
import { kvCodecs } from "../../src/kv/messages.js";
import { KV, stateCodecs, TOPICS } from "../../src/state/records.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeOrRefuse, encodeFrame, MalformedError, seal } from "../../src/transport/envelope.js";
import { checkRanks, readPeerFrame } from "../../src/transport/peer-frame.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const SEED = { seed: 7, numRuns: 300 };
const bytes = (text) => Buffer.from(text);

/** `valid` with a few bytes changed, and perhaps cut short. */
const damaged = (valid: Uint8Array) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      fc.nat(4 * valid.length),
    )
    .map(([edits, length]) => {
      const copy = Buffer.from(valid);
      for (const [offset, byte] of edits) copy[offset] = byte;
      return copy.subarray(0, length);
    });

test.each(Object.entries({ ...codecs, ...stateCodecs, ...kvCodecs }))(
  "the %s decoder decodes or refuses",
  (_, codec) => {
    const outcomes = new Set();
    for (const input of [Buffer.alloc(0), ...fc.sample(fc.uint8Array({ maxLength: 64 }), SEED)]) {
      try {
        outcomes.add(typeof decodeOrRefuse(codec, input));
      } catch (error) {
        outcomes.add(error.constructor);
      }
    }
    expect(outcomes).toEqual(new Set(["object", MalformedError]));
  },
);

test("a damaged peer frame is refused, or has only ranks and spans that make sense", () => {
  const learn = { lane: 1, span: { from: 1, to: 9, values: [{ round: 2, data: bytes("x") }, { round: 5 }] } };
  const packet = { from: 1, messages: [{ progress: { lanes: [{ known: 1 }, { known: 2 }] } }, { learn }] };
  const valid = codecs.peerFrame.encode({
    site: "a",
    node: "a2",
    beat: { rows: [{ member: 1, hears: [0] }] },
    packet,
  });
  const taken = fc.sample(damaged(valid), { ...SEED, numRuns: 3000 }).flatMap((body) => {
    try {
      const frame = readPeerFrame(seal(1, body), "lan");
      if (frame.packet) checkRanks(frame.packet, 0, 2);
      return frame;
    } catch (error) {
      expect(error).toBeInstanceOf(MalformedError);
      return [];
    }
  });
  const lessons = taken.flatMap(
    (frame) => frame.packet?.messages.flatMap((message) => (message.epoch === 0 && message.learn) || []) ?? [],
  );
  expect(lessons.length).toBeGreaterThan(20);
  expect(
    lessons.filter(
      ({ lane, span }) => lane > 1 || span.values.some(({ round }) => round < span.from || round >= span.to),
    ),
  ).toEqual([]);
});

test("damaged requests, calls, commands and queries leave every node serving, before and after a restart", async () => {
  const cluster = await embedded([1, 1]);
  const keys = { key: bytes("a"), end: bytes("z"), ranged: true };
  const compare = [{ key: bytes("k"), target: "version", op: "<", number: 99 }];
  const success = [
    { put: { key: bytes("k"), value: bytes("v") } },
    { range: { keys, limit: 2 } },
    { remove: { key: bytes("j") } },
  ];
  const commands = [{ txn: { compare, success } }, { overdue: { node: "n", leases: [{ id: 1 }] }, grantTtlMs: 5000 }];
  const queries = [
    [KV, kvCodecs.query.encode({ range: { keys, limit: 3, revision: 1 } })],
    [KV, kvCodecs.query.encode({ watch: { keys, from: 1 } })],
    [TOPICS, stateCodecs.topicRead.encode({ topic: "t", from: 1 })],
  ];
  const request = (client, entry) => ({
    client,
    sequence: 1,
    floor: 1,
    count: 1,
    entries: codecs.entries.encode({ entries: [entry] }),
  });
  const calls = [
    { read: { from: 1 } },
    { hashAt: 1 },
    { resultsOf: { machine: KV, indexes: [1] } },
    { digestAt: { index: 1 } },
  ];
  const whole = codecs.clientFrame.encode({ requests: [request("c", { data: bytes("x"), topics: ["t"] })], calls });

  const frames = [
    ...commands
      .flatMap((command) => fc.sample(damaged(kvCodecs.command.encode(command)), SEED))
      .map((data, number) =>
        encodeFrame(codecs.clientFrame, { requests: [request(`k${number}`, { machine: KV, data })] }),
      ),
    ...queries
      .flatMap(([machine, valid]) =>
        fc.sample(damaged(valid), SEED).map((request) => ({ query: { machine, request } })),
      )
      .map((call, id) => encodeFrame(codecs.clientFrame, { calls: [{ id, ...call }] })),
    ...fc.sample(damaged(whole), SEED).map((body) => seal(1, body)),
  ];
  const socket = new Dealer({ linger: 0, receiveHighWaterMark: 0 });
  onTestFinished(() => socket.close());
  socket.connect(`tcp://${cluster.member("a1").client}`);
  for (const frame of frames) await socket.send(frame);
  await eventually(() => expect(cluster.node("a1").status().commitIndex).toBeGreaterThanOrEqual(600));
  await eventually(() => expect(cluster.node("a1").status().droppedFrames).toBeGreaterThan(50));

  for (const restarted of [false, true]) {
    const [a, b] = [await cluster.connect("a1"), await cluster.connect("b1")];
    const { index, revision } = await a.kv.put("~", `${restarted}`);
    expect(index).toBeGreaterThan(600);
    expect((await b.kv.get("~")).modRevision).toBe(revision);
    await cluster.stop("a1", "b1");
    await cluster.start("a1", "b1");
  }
});

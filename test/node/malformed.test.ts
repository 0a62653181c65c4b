import fc from "fast-check";
import protobuf from "protobufjs";
import { expect, onTestFinished, test } from "vitest";
import { Dealer } from "zeromq";
import { mencius as schema } from "#schema";
import { charterOf, loadConfig } from "../../src/config/load.js";
import { idOf } from "../../src/membership/charter.js";
import { Outcome } from "../../src/site/requests.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame, encodeFrame, seal } from "../../src/transport/envelope.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

function dial(address: string) {
  const socket = new Dealer({ linger: 0 });
  socket.connect(`tcp://${address}`);
  onTestFinished(() => socket.close());
  return socket;
}

const noise = fc.sample(fc.uint8Array({ maxLength: 200 }), { seed: 1, numRuns: 200 });

test.each(["lan", "wan", "client"])("noise on the %s port is dropped and counted", async (port) => {
  const cluster = await embedded([2, 1]);
  const socket = dial(cluster.member("a1")[port]);
  // Field 31 with the reserved wire type 7 makes each body invalid, though its checksum is right.
  const frames = [...noise, ...noise.map((bytes) => seal(1, Buffer.from([0xff, 1, ...bytes]))), seal(2, noise[0])];
  for (const frame of frames) await socket.send(frame);
  await eventually(() => expect(cluster.node("a1").status().droppedFrames).toBe(frames.length));
  expect(await (await cluster.connect("a1")).append("x")).toEqual({ index: 1 });
});

test("well-formed peer frames that make no sense are dropped and counted", async () => {
  const cluster = await embedded([2]);
  const sound = { cluster: idOf(charterOf(await loadConfig(cluster.config))), site: "a", node: "a2", beat: {} };
  const carrying = (message) => ({ ...sound, packet: { from: 1, to: 0, messages: [message] } });
  const frames = [
    { ...sound, node: "" },
    { ...sound, site: "b" },
    { ...sound, node: "a1" },
    { ...sound, cluster: Buffer.from("other") },
    { ...sound, notice: {} },
    { ...sound, notice: { membership: { sites: { seats: [{ name: "a", role: "king" }] } } } },
    { ...sound, beat: undefined },
    { ...sound, beat: { rows: [{ member: 900 }] } },
    { ...sound, packet: { from: 500 } },
    carrying({ progress: { lanes: [] } }),
    carrying({ suggest: {} }),
    carrying({ suggest: { span: { from: 5, to: 2 } } }),
    carrying({ learn: { lane: 4, span: {} } }),
    carrying({ propose: { span: { to: 9, values: [{ round: 3 }, { round: 3 }] } } }),
    carrying({ prepare: { to: 2 ** 60 } }),
  ];
  const socket = dial(cluster.member("a1").lan);
  const unchecked = { borrow: (frame) => schema.PeerFrame.write(frame, protobuf.Writer.create()).finish() };
  for (const frame of frames) await socket.send(encodeFrame(unchecked, frame));
  await eventually(() => expect(cluster.node("a1").status().droppedFrames).toBe(frames.length));
  expect(await (await cluster.connect("a1")).append("x")).toEqual({ index: 1 });
});

test("a bad request is answered with the reason, and leaves nothing behind", async () => {
  const cluster = await embedded([1], { limits: { entryBytes: 10 } });
  const socket = dial(cluster.member("a1").client);
  const entries = (text) => codecs.entries.encode({ entries: [{ data: Buffer.from(text) }] });
  const send = async (changes) => {
    const request = { client: "c", sequence: 1, floor: 1, count: 1, entries: entries("x"), ...changes };
    await socket.send(encodeFrame(codecs.clientFrame, { requests: [request] }));
    return decodeFrame(codecs.nodeFrame, (await socket.receive())[0]);
  };
  const highest = Number.MAX_SAFE_INTEGER;
  expect((await send({ client: "" })).failure.message).toBe("a bad client name");
  expect((await send({ sequence: 5000 })).failure.message).toBe("a bad sequence number");
  expect((await send({ sequence: highest, floor: highest })).failure.message).toBe("a bad sequence number");
  expect((await send({ count: 2 })).failure.message).toBe("a wrong count of entries");
  expect((await send({ entries: Buffer.from([10, 99]) })).failure.message).toContain("cannot be decoded");
  const blanks = Buffer.alloc(1e6, Buffer.from([10, 0]));
  expect((await send({ entries: blanks })).failure.message).toBe("cannot be decoded: too many parts");
  expect((await send({ entries: entries("eleven byte") })).receipts[0].outcome).toBe(Outcome.tooLarge);

  await cluster.stop("a1");
  await cluster.start("a1");
  expect(await (await cluster.connect("a1")).append("x")).toEqual({ index: 1 });
});

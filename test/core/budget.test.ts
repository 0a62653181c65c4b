import { expect, test } from "vitest";
import { pledge } from "../../src/mencius/campaign.js";
import { MAX_NODE_PARTS } from "../../src/transport/codec.js";
import { codecs } from "../../src/transport/codecs.js";

const many = (item, count = MAX_NODE_PARTS) => Array(count).fill(item);

test.each([
  ["peerFrame", "messages", () => ({ packet: { messages: many({}) } })],
  ["peerFrame", "numbers", () => ({ beat: { rows: [{ hears: many(1) }] } })],
  ["peerFrame", "strings", () => ({ fetch: { machines: many("") } })],
  ["siteBatch", "messages", () => ({ requests: many({}) })],
  ["streamBatch", "messages", () => ({ stopSign: { forks: many({}) } })],
  ["entries", "strings", () => ({ entries: [{ topics: many("") }] })],
  ["nodeFrame", "messages", () => ({ receipts: many({}) })],
  ["clientFrame", "numbers", () => ({ calls: [{ resultsOf: { indexes: many(1, 65_536) } }] })],
])("a %s with too many %s is refused", (name, _kind, make) => {
  const bytes = codecs[name].encode(make());
  expect(() => void codecs[name].decode(bytes)).toThrow("too many parts");
});

test("the largest promise fits behind a packet's worth of the smallest values", () => {
  const values = (count) => Array.from({ length: count }, (_, round) => ({ round, data: Buffer.alloc(1) }));
  const span = { from: 0, to: MAX_NODE_PARTS, values: values(MAX_NODE_PARTS / 4) };
  const promise = pledge({ lane: 0, ballot: 1, from: 0, to: span.to }, 0, [{ ballot: 0, span }]);
  const messages = [{ suggest: { span: { ...span, values: values(128 * 1024) } } }, { promise }];
  const { packet } = codecs.peerFrame.decode(codecs.peerFrame.encode({ packet: { messages } }));
  expect(packet.messages[1].promise.votes[0].span.values).toHaveLength(32_514);
});

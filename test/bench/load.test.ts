import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { judge, peerPlus, timesPeer, under } from "../../bench/checks.js";
import { runLoad } from "../../src/bench/load.js";
import { payloads } from "../../src/bench/payloads.js";
import { OverloadedError } from "../../src/client/errors.js";
import { Wire } from "../../src/dev/wire.js";

const brief = { sizeBytes: 16, warmUpMs: 0, durationMs: 100 };

test("a closed loop keeps as many writes open as it has writers, and counts each outcome", async () => {
  const seen = { open: 0, most: 0, succeeded: 0, failed: 0 };
  const write = async (_: Buffer, number: number) => {
    seen.most = Math.max(seen.most, ++seen.open);
    await sleep(1);
    seen.open--;
    seen[number % 2 ? "failed" : "succeeded"]++;
    if (number % 2) throw new OverloadedError("full");
  };
  const result = await runLoad({ ...brief, groups: [[write]], pace: { writers: 5 } });
  expect(seen).toMatchObject({ open: 0, most: 5 });
  expect(result).toMatchObject({
    acknowledgedInAll: seen.succeeded,
    failures: [{ code: "OVERLOADED", message: "full", count: seen.failed }],
  });
});

test("an open loop charges a stall to the writes that were due during it", async () => {
  const write = async (_: Buffer, number: number) => {
    if (number === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
  };
  const result = await runLoad({ ...brief, groups: [[write], [write]], pace: { rate: 1000 } });
  expect(result.acknowledgedInAll).toBeCloseTo(100, -1);
  expect(result.acknowledged).toBe(0);
  for (const { p50 } of result.groupLatencyMs) expect(p50).toBeGreaterThan(50);
});

test("a run that is stopped in its warm-up reports no figures", async () => {
  const load = { ...brief, warmUpMs: 600_000, signal: AbortSignal.timeout(20) };
  const result = await runLoad({ ...load, groups: [[() => sleep(1)]], pace: { writers: 1 } });
  expect(result).toMatchObject({ seconds: 0, acknowledged: 0, perSecond: 0, latencyMs: null });
});

test("payloads do not compress", () => {
  const bytes = Buffer.concat(Array.from({ length: 1000 }, payloads(128)));
  expect(gzipSync(bytes).length).toBeGreaterThan(128_000);
});

test("a wire queues what it is given, and saves nothing up while idle", () => {
  const wire = new Wire(8e6);
  expect([wire.transmit(1000, 0), wire.transmit(2000, 0), wire.transmit(1000, 50)]).toEqual([1, 3, 51]);
});

test("no target is met with failed writes, a missing figure or a peer that did nothing", () => {
  const measured = { row: "appends", what: "", unit: "/s", value: 100, peer: { name: "peer", value: 10 } } as const;
  expect(judge(measured, timesPeer(10))).toMatchObject({ ratio: 10, met: true });
  expect(judge({ ...measured, failed: 1 }, timesPeer(10)).met).toBe(false);
  expect(judge({ ...measured, value: undefined }, under(10)).met).toBe(false);
  expect(judge({ ...measured, peer: { name: "peer", value: 0 } }, timesPeer(10)).met).toBe(false);
});

test("a target of so much above a peer needs that peer's figure", () => {
  const meets = (value: number, peerValue?: number) =>
    judge({ row: "latency", what: "", unit: "ms", value, peer: { name: "peer", value: peerValue } }, peerPlus(20)).met;
  expect([meets(110, 90), meets(111, 90), meets(1)]).toEqual([true, false, false]);
});

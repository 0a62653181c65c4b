import fc from "fast-check";
import { expect, test } from "vitest";
import { LeaseWatch } from "../../src/kv/lease-watch.js";

const me = { node: "a1", alone: false };

function check(watch, fromMs, toMs, witness = me) {
  watch.credit(fromMs, toMs);
  return watch.overdue(witness, Infinity);
}

test("a stall or a leap of the clock counts for little, and working time in full", () => {
  const watch = new LeaseWatch();
  watch.observe(7, { ttlMs: 4000, renewals: 2, overdueFor: [] }, 0);
  expect([watch.isAnyLate(me, 1999), watch.isAnyLate(me, 2000)]).toEqual([false, true]);
  expect(watch.remainingMs(7, 1000)).toBe(3000);
  expect(check(watch, 1000, 3_600_000)).toEqual([]);
  expect(watch.remainingMs(7, 3_600_000)).toBe(1500);
  for (let atMs = 3_600_000; atMs < 3_601_400; atMs += 100) expect(check(watch, atMs, atMs + 100)).toEqual([]);
  expect(check(watch, 3_601_400, 3_601_500)).toEqual([{ id: 7, renewals: 2 }]);

  // A report is due until the store holds it.
  expect(check(watch, 3_601_500, 3_601_600)).toEqual([{ id: 7, renewals: 2 }]);
  watch.observe(7, { ttlMs: 4000, renewals: 2, overdueFor: ["a1"] }, 3_601_600);
  expect([watch.isAnyLate(me, 3_601_700), check(watch, 3_601_600, 3_601_700)]).toEqual([false, []]);
  expect(check(watch, 3_601_700, 3_601_800, { ...me, alone: true })).toEqual([{ id: 7, renewals: 2 }]);
});

test("the leases that are due are those that a count for each lease would find", () => {
  const step = fc.record({
    id: fc.nat(11),
    ttlMs: fc.constantFrom(0, 1000, 1600, 4000, 9000),
    passedMs: fc.constantFrom(10, 100, 300, 5000),
    isLive: fc.constantFrom(true, true, false),
  });
  fc.assert(
    fc.property(fc.array(step, { minLength: 60, maxLength: 120 }), (steps) => {
      const watch = new LeaseWatch();
      const leases = new Map();
      let nowMs = 0;
      for (const [renewals, { id, ttlMs, passedMs, isLive }] of steps.entries()) {
        watch.observe(id, ttlMs ? { ttlMs, renewals, overdueFor: [] } : undefined, nowMs);
        if (ttlMs) leases.set(id, { id, ttlMs, halfMs: nowMs + ttlMs / 2, liveMs: 0 });
        else leases.delete(id);
        nowMs += passedMs;
        if (!isLive) continue;
        for (const lease of leases.values())
          lease.liveMs += Math.min(Math.max(nowMs - lease.halfMs, 0), passedMs, 500, lease.ttlMs / 8);
        const due = [...leases.values()].filter(({ liveMs, ttlMs }) => liveMs >= ttlMs / 2);
        const idsOf = (list) => list.map(({ id }) => id).sort();
        expect(idsOf(check(watch, nowMs - passedMs, nowMs))).toEqual(idsOf(due));
      }
    }),
  );
});

test("a check does not look at leases that are reported already", () => {
  const watch = new LeaseWatch();
  let looks = 0;
  const overdueFor = Object.assign(["a1"], { includes: () => ++looks > 0 });
  for (let id = 1; id <= 1000; id++) watch.observe(id, { ttlMs: 1000, renewals: 0, overdueFor }, 0);
  watch.isAnyLate(me, 0);
  for (let atMs = 0; atMs < 10_000; atMs += 100) expect(check(watch, atMs, atMs + 100)).toEqual([]);
  expect(looks).toBe(1000);
});

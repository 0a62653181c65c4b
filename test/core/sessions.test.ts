import { expect, test } from "vitest";
import { Outcome } from "../../src/site/requests.js";
import { SESSION_LIFETIME_MS, Sessions } from "../../src/site/sessions.js";

const request = (sequence, { client = "c", floor = 1, since = 0 } = {}) => ({ client, sequence, floor, since });
const at = (position, timeMs = 0) => ({ position, timeMs, batch: position, offset: 2 });

test("a repeat gets the first answer, also from a restored table", () => {
  const sessions = new Sessions([], 0);
  sessions.take(request(1), at(5));
  const restored = new Sessions([structuredClone(sessions.get("c"))], 0);
  expect(restored.lookUp(request(1))).toMatchObject({ outcome: Outcome.logged });
  restored.merged(5, 100);
  expect(restored.lookUp(request(1))).toMatchObject({ outcome: Outcome.committed, index: 102 });
});

test("a request that overtakes an earlier one is turned back, unless the client has given that one up", () => {
  const sessions = new Sessions([], 0);
  expect(sessions.take(request(2), at(1)).outcome).toBe(Outcome.retry);
  expect(sessions.take(request(2, { floor: 2 }), at(2)).outcome).toBe(Outcome.logged);
  expect(sessions.lookUp(request(1))).toBe("stale");
});

test("after expiry a retry has an unknown outcome, and a fresh request is taken", () => {
  const sessions = new Sessions([], 0);
  sessions.take(request(1, { since: 3 }), at(5));
  sessions.expire(SESSION_LIFETIME_MS - 1);
  expect(sessions.get("c")).toBeDefined();
  sessions.expire(SESSION_LIFETIME_MS);
  expect(sessions.lookUp(request(1, { since: 3 }))).toMatchObject({ outcome: Outcome.expired });
  expect(sessions.lookUp(request(2, { floor: 2, since: 5 }))).toBe("new");
});

test("the table is bounded, and forgets the least recent clients", () => {
  const sessions = new Sessions([], 0);
  for (let position = 1; position <= 65_540; position++)
    sessions.take(request(1, { client: `c${position}` }), at(position));
  sessions.expire(0);
  expect([sessions.get("c4"), sessions.get("c5")?.client, sessions.expiredThrough]).toEqual([undefined, "c5", 4]);
});

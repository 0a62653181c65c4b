import { expect, test } from "vitest";
import { Appender } from "../../src/client/appender.js";
import { rulesOf } from "../../src/membership/rules.js";
import { Outcome } from "../../src/site/requests.js";
import { SESSION_LIFETIME_MS, Sessions } from "../../src/site/sessions.js";

const [FIRST, SECOND] = [[], [0]].map((upgrades) => rulesOf({ upgrades }));
const request = (sequence, fields = {}) => ({ client: "c", floor: 1, since: 0, sequence, ...fields });

/** A table, with steps that each stand for one value of the site log. A request's batch is its position. */
function table(rules = SECOND, saved = []) {
  const sessions = new Sessions(structuredClone(saved), 0, rules);
  const at = (position, timeMs = 0) => {
    sessions.advance(position, timeMs, rules);
    return sessions;
  };
  return { sessions, at, take: (given, position, timeMs = 0) => at(position, timeMs).take(given, position, 2) };
}

test("a repeat gets the first answer, also from a restored table", () => {
  const { sessions, take } = table();
  take(request(1), 5);
  const restored = table(SECOND, [sessions.get("c")]).sessions;
  expect(restored.lookUp(request(1))).toMatchObject({ outcome: Outcome.logged });
  restored.merged(5, 100);
  expect(restored.lookUp(request(1))).toMatchObject({ outcome: Outcome.committed, index: 102 });
});

test("a request that overtakes an earlier one is turned back, unless the client has given that one up", () => {
  const { sessions, take } = table();
  expect(take(request(2), 1).outcome).toBe(Outcome.retry);
  expect(take(request(2, { floor: 2 }), 2).outcome).toBe(Outcome.logged);
  expect(sessions.lookUp(request(1))).toBe("stale");
});

test.each([FIRST, SECOND])(
  "after expiry a retry has an unknown outcome, and a fresh request is taken ($version)",
  (rules) => {
    const { sessions, take, at } = table(rules);
    take(request(1, { since: 3 }), 5);
    sessions.merged(5, 1);
    at(6, SESSION_LIFETIME_MS - 1).expire();
    expect(sessions.get("c")).toBeDefined();
    at(7, SESSION_LIFETIME_MS).expire();
    expect(sessions.lookUp(request(1, { since: 3 }))).toMatchObject({ outcome: Outcome.expired });
    expect(sessions.lookUp(request(2, { floor: 2, since: 5 }))).toBe("new");
  },
);

test.each([FIRST, SECOND])("the table is bounded, and forgets the least recent clients ($version)", (rules) => {
  const { sessions, take } = table(rules);
  for (let position = 1; position <= 65_540; position++) {
    take(request(1, { client: `c${position}` }), position);
    sessions.merged(position, position);
  }
  sessions.expire();
  expect([sessions.get("c4"), sessions.get("c5")?.client, sessions.expiredThrough]).toEqual([undefined, "c5", 4]);
});

test("a key lives while its entry is pending, and for its whole lifetime after that, also in a restored table", () => {
  const first = table();
  first.take(request(1, { keyed: true }), 5);
  const { sessions, at } = table(SECOND, [first.sessions.get("c")]);
  const repeat = () => sessions.lookUp(request(1, { keyed: true, since: 50 }));
  at(6, 3 * SESSION_LIFETIME_MS).expire();
  expect(repeat()).toMatchObject({ outcome: Outcome.logged });
  at(7, 3.9 * SESSION_LIFETIME_MS).merged(5, 100);
  at(8, 4.8 * SESSION_LIFETIME_MS).expire();
  expect(repeat()).toMatchObject({ outcome: Outcome.committed, index: 102 });
  at(9, 4.9 * SESSION_LIFETIME_MS).expire();
  expect(repeat()).toBe("new");
});

test("a log of the first rules still forgets a pending client", () => {
  const { sessions, take, at } = table(FIRST);
  take(request(1), 5);
  at(6, SESSION_LIFETIME_MS).expire();
  expect(sessions.get("c")).toBeUndefined();
});

test("a pending key outlasts a flood of other clients, and past 32,768 pending ones a new client waits", () => {
  const { sessions, take } = table();
  take(request(1), 1);
  let position = 2;
  for (; position < 70_000; position++) {
    take(request(1, { client: `c${position}` }), position);
    sessions.merged(position, position);
    sessions.expire();
  }
  expect(sessions.lookUp(request(1))).toMatchObject({ outcome: Outcome.logged });
  const takeNew = () => take(request(1, { client: `c${++position}`, since: position }), position).outcome;
  expect(new Set(Array.from({ length: 32_767 }, takeNew))).toEqual(new Set([Outcome.logged]));
  expect(takeNew()).toBe(Outcome.retry);
  expect(take(request(2), ++position).outcome).toBe(Outcome.logged);
  sessions.merged(70_001, 1);
  expect(takeNew()).toBe(Outcome.logged);
});

/** One attempt with a key, begun when the site log was at `since`. */
function attempt(since) {
  const appender = new Appender("c", Infinity, true);
  const told = [];
  const tell = (outcome) => told.push(outcome.code ?? outcome);
  appender.submit({ entry: { data: Buffer.from("x") }, ack: "global", state: "queued", resolve: tell, reject: tell });
  appender.observe(since, 1);
  const [sent] = appender.poll(0);
  return { sent, told, hear: (receipt) => appender.receive(receipt, 0) };
}

test("the refusal of a key shuts out the attempt's other copies, and a later attempt gets in", () => {
  const { sessions, take } = table();
  const first = attempt(3);
  first.hear(take({ ...first.sent, refusal: Outcome.backlogFull }, 5));
  expect(first.told).toEqual(["OVERLOADED"]);
  const forCopy = sessions.lookUp(first.sent);
  expect(forCopy).toMatchObject({ outcome: Outcome.backlogFull });

  const second = attempt(5);
  second.hear(forCopy);
  expect(sessions.lookUp(second.sent)).toBe("new");
  take(second.sent, 6);
  second.hear(sessions.merged(6, 100)[0]);
  expect(second.told).toEqual([102]);
});

test("under the first rules, which forget it, the refusal of a key is not reported as certain", () => {
  const { sessions, take } = table(FIRST);
  const { sent, told, hear } = attempt(3);
  hear(take({ ...sent, refusal: Outcome.backlogFull }, 5));
  expect([told, sessions.lookUp(sent)]).toEqual([["OUTCOME_UNKNOWN"], "new"]);
});

test("a refusal does not answer an attempt that the table has forgotten", () => {
  const { sessions, take, at } = table();
  const landed = attempt(3);
  take(landed.sent, 5);
  sessions.merged(5, 1);
  at(6, SESSION_LIFETIME_MS).expire();
  take({ ...attempt(6).sent, refusal: Outcome.backlogFull }, 7, SESSION_LIFETIME_MS);
  landed.hear(sessions.lookUp(landed.sent));
  expect(landed.told).toEqual(["OUTCOME_UNKNOWN"]);
});

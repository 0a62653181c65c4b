// The figures of the Mencius paper, and the traps in it, as scripts.
import { describe, expect, test } from "vitest";
import { Member } from "../../src/mencius/member.js";
import { foundingMember } from "../../src/mencius/stored.js";
import { Group, scrambleGroup } from "../sim/group.js";

const [A, B, C, D, E] = [0, 1, 2, 3, 4];

function script(size: number) {
  const group = new Group(size);
  const pass = (kind, from, to) => {
    for (const sent of group.take(kind, from, to)) group.deliver(sent);
  };
  return {
    group,
    pass,
    suggest: (member, text) => group.act(member, (self) => self.suggest(Buffer.from(text))),
    revoke: (member, lane, to) => group.act(member, (self) => self.revoke(lane, to)),
    tell(from, ...peers) {
      for (const to of peers) {
        group.announce(from, to);
        pass("progress", from, to);
        pass("suggest", from, to);
      }
    },
    /** One phase of Paxos between a revoker and one acceptor. */
    phase(number, revoker, acceptor) {
      pass(number === 1 ? "prepare" : "propose", revoker, acceptor);
      pass(number === 1 ? "promise" : "accept", acceptor, revoker);
    },
    lane: (member, lane) => group.members[member].lanes[lane],
  };
}

test("a value waits for a majority's votes and for the skips of the lanes before it", () => {
  const { group, suggest, tell } = script(3);
  suggest(C, "x");
  tell(C, A, B);
  tell(A, C);
  expect(group.members[C].position).toBe(0);
  tell(B, C);
  expect(group.members[C].position).toBe(1);
});

test("values of one round are ordered by rank", () => {
  const { group, suggest } = script(3);
  for (const member of [C, A, B]) suggest(member, "abc"[member]);
  group.heal();
  expect(group.order).toEqual(["a", "b", "c"]);
});

test("one run revokes a range of any length, and an overruled value is suggested again after it", () => {
  const { group, suggest, revoke, phase, lane } = script(3);
  suggest(C, "late");
  revoke(A, C, 2 ** 50);
  phase(1, A, B);
  phase(2, A, B);
  expect(lane(A, C).decided).toBe(2 ** 50);
  expect(group.members[A].index).toBe(0);
  suggest(A, "early");
  group.heal();
  expect(group.order).toEqual(["early", "late"]);
});

test("with origin commit an owner decides alone, and nobody may revoke", () => {
  const epoch = { number: 0, commit: "origin", roles: ["voter", "voter", "voter"], ends: [] };
  const member = new Member({ self: A, epoch, cacheBytes: 0 }, foundingMember(3));
  member.suggest(Buffer.from("x"));
  expect(member.deliver()).toMatchObject({ lane: A, round: 0 });
  expect(() => member.revoke(B, 10)).toThrow("nobody revokes");
});

describe("the four rules", () => {
  test("a lost suggestion does not read as a skip", () => {
    const { group, suggest, tell, lane } = script(3);
    suggest(A, "x");
    group.announce(A, B);
    group.take("suggest", A, B);
    tell(A, B);
    expect(lane(B, A).decided).toBe(0);
    expect(group.take("resend", B, A)).toHaveLength(1);
  });

  test("an owner that promises its lane away suggests beyond the range", () => {
    const { group, revoke, pass } = script(3);
    revoke(A, C, 10);
    pass("prepare", A, C);
    expect(group.members[C].index).toBe(10);
  });

  test("phase 1 finds a value in any round of the range", () => {
    const { suggest, tell, revoke, phase, lane } = script(5);
    for (const text of ["x", "y"]) suggest(E, text);
    tell(E, B);
    revoke(A, E, 10);
    for (const number of [1, 2]) for (const acceptor of [B, C]) phase(number, A, acceptor);
    expect(
      lane(A, E)
        .read(0, 10, Infinity)
        .values.map(({ round }) => round),
    ).toEqual([0, 1]);
  });

  test("an accepted no-op outranks the owner's value", () => {
    const { suggest, revoke, phase, pass, lane } = script(3);
    suggest(C, "x");
    revoke(A, C, 10);
    phase(1, A, B);
    pass("propose", A, B);
    revoke(B, C, 10);
    phase(1, B, C);
    phase(2, B, C);
    expect(lane(B, C).decided).toBe(10);
    expect(lane(B, C).heldCount).toBe(0);
  });
});

test("a revoker that was outbid and restarts does not propose twice at one ballot", () => {
  const { group, suggest, revoke, phase, pass } = script(5);
  suggest(E, "x");
  revoke(A, E, 10);
  for (const acceptor of [B, C, D, E]) pass("prepare", A, acceptor);
  revoke(B, E, 10);
  pass("prepare", B, A);
  for (const acceptor of [C, E]) pass("promise", acceptor, A);
  for (const acceptor of [C, D, E]) pass("propose", A, acceptor);
  group.restart(A);
  for (const acceptor of [B, D]) pass("promise", acceptor, A);
  for (const acceptor of [C, D, E]) pass("accept", acceptor, A);
  phase(1, B, C);
  pass("promise", A, B);
  for (const acceptor of [C, D]) phase(2, B, acceptor);
  group.heal();
  expect(group.order).toEqual(["x"]);
  expect(group.members[A].save().campaigns).toEqual([]);
});

test("500 hostile schedules deliver every value once, in one order", () => {
  for (let seed = 1001; seed <= 1500; seed++) expect(() => scrambleGroup(seed), `seed ${seed}`).not.toThrow();
});

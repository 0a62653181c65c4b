import { expect, onTestFinished, test } from "vitest";
import { Channel } from "../../src/client/channel.js";
import { CLIENT_DEFAULTS, clientOn } from "../../src/client/client.js";

const member = (name: string, role = "voter", up = true) => ({ name, role, up });
const newNode = (name: string) => ({ name, lan: "127.0.0.1:1", wan: "127.0.0.1:2", client: "127.0.0.1:3" });
const failure = (code: string) => ({ failure: { code, message: "no" } });
const status = {
  site: "a",
  speaker: "a1",
  joining: "",
  sites: [member("a"), member("b")],
  topology: [
    { name: "a", role: "voter", nodes: [member("a1"), member("a2", "voter", false), member("b")] },
    { name: "b", role: "voter", nodes: [member("b1", "invited", false), member("c", "invited", false)] },
    { name: "c", role: "voter", nodes: [member("c1")] },
    { name: "d", role: "voter", nodes: [member("a1", "invited", false)] },
  ],
};
const [PROPOSED, UNTOUCHED, DONE] = [{ status }, { status, untouched: true }, { status, done: true }];
const [REFUSED, SILENCE] = [failure("CHANGE_REFUSED"), () => undefined];
const UNKNOWN = { name: "OutcomeUnknownError" };

/** A client whose node gives these replies to changes in turn, and the last one from then on. */
function scripted(...replies) {
  const open = (events) => ({
    pong: { ready: true, node: "a1", site: "a", era: 0, position: 0 },
    send({ calls }) {
      for (const { id, status: isStatus } of calls) {
        const step = isStatus ? { status } : replies.length > 1 ? replies.shift() : replies[0];
        const reply = typeof step === "function" ? step(events) : step;
        if (reply) events.frame({ answers: [{ id, ...reply }] });
      }
    },
    tick() {},
    close() {},
  });
  const client = clientOn(new Channel({ ...CLIENT_DEFAULTS, open }));
  onTestFinished(() => client.close());
  return client;
}

const evict = (...replies) => scripted(...replies).admin.evictSites(["b"], { acceptLoss: true });

test("a refusal stands only if no try can have been proposed", async () => {
  const moved = (events) => void setImmediate(events.attached);
  await Promise.all([
    expect(evict(REFUSED)).rejects.toMatchObject({ code: "CHANGE_REFUSED" }),
    expect(evict(UNTOUCHED, REFUSED)).rejects.toMatchObject({ code: "CHANGE_REFUSED" }),
    expect(evict(PROPOSED, REFUSED)).rejects.toMatchObject({ ...UNKNOWN, cause: { code: "CHANGE_REFUSED" } }),
    expect(evict(moved, REFUSED)).rejects.toMatchObject(UNKNOWN),
    expect(scripted(PROPOSED, REFUSED).admin.removeNode("a2")).rejects.toMatchObject(UNKNOWN),
    expect(scripted(DONE, REFUSED).admin.removeSite("b")).rejects.toMatchObject(UNKNOWN),
  ]);
});

test.for([
  ["an order", (client, options) => client.admin.addNode(newNode("a3"), options)],
  ["a move of the speaker", (client, options) => client.transferSpeaker("a2", options)],
])("no other error hides that %s may take effect", async ([, call]) => {
  for (const code of ["OVERLOADED", "PERMISSION_DENIED", "UNAVAILABLE"]) {
    await expect(call(scripted(failure(code)), {})).rejects.toMatchObject({ code });
    await expect(call(scripted(PROPOSED, failure(code)), {})).rejects.toMatchObject(UNKNOWN);
  }
  await expect(call(scripted(SILENCE), { timeoutMs: 100 })).rejects.toMatchObject(UNKNOWN);

  const aborting = new AbortController();
  const { signal } = aborting;
  const aborted = scripted(() => aborting.abort());
  await expect(call(aborted, { signal })).rejects.toMatchObject(UNKNOWN);
  await expect(call(scripted(SILENCE), { signal })).rejects.toBe(signal.reason);

  const closed = scripted(() => void closed.close());
  await expect(call(closed, {})).rejects.toMatchObject(UNKNOWN);
  await expect(call(closed, {})).rejects.toMatchObject({ name: "ClosedError" });
});

test("a replacement that stops half-way says what is done", async () => {
  const replace = (name, ...replies) => scripted(...replies).admin.replaceNode("a2", newNode(name), { timeoutMs: 300 });
  await expect(replace("a3", REFUSED)).rejects.toMatchObject({ code: "CHANGE_REFUSED" });
  await expect(replace("a3", DONE, REFUSED)).rejects.toMatchObject({
    ...UNKNOWN,
    message: expect.stringMatching(/^a3 is invited/),
  });
  await expect(replace("a2", DONE, REFUSED)).rejects.toMatchObject({
    ...UNKNOWN,
    message: expect.stringMatching(/^a2 is removed/),
  });
});

test("a node and a site of one name are told apart", async () => {
  const { admin } = scripted(DONE);
  const joined = (name, kind) => admin.joined(name, { kind, timeoutMs: 100 }).catch(({ code }) => code);
  expect(await Promise.all([joined("b", "node"), joined("c", "site"), joined("a1", "node")])).toEqual(
    Array(3).fill(undefined),
  );
  expect(await Promise.all([joined("b", "site"), joined("c", "node"), joined("b", undefined)])).toEqual(
    Array(3).fill("UNAVAILABLE"),
  );
  expect(await Promise.all([joined("a1", "site"), joined("b", "nod")])).toEqual(Array(2).fill("INVALID_ARGUMENT"));
  await admin.replaceNode("a1", newNode("b"), { timeoutMs: 1000 });
});

export class Tally {
  total = 0;

  apply(command: Uint8Array) {
    this.total += Number(command.toString());
  }
  query() {
    return this.snapshot();
  }
  snapshot() {
    return `${this.total}`;
  }
  restore(snapshot: Uint8Array) {
    this.total = Number(snapshot.toString());
  }
}

/** Everything that a fixture's cluster holds, as a client sees it. */
export async function contentsOf(client) {
  const all = async (items, show) => {
    const shown = [];
    for await (const item of items) shown.push(show(item));
    return shown;
  };
  const entry = ({ index, site, timeMs, data, position = 0 }) => [index, site, timeMs, data.toString("hex"), position];
  const pair = ({ key, value, version, createRevision, modRevision, lease }) => {
    return { key: `${key}`, value: `${value}`, version, createRevision, modRevision, lease };
  };
  return {
    tally: `${(await client.query("tally", "")).data}`,
    keys: await all(client.kv.scan({ prefix: "" }), pair),
    past: await all(client.kv.scan({ prefix: "" }, { revision: 2 }), pair),
    stream: await all(client.subscribe({ from: 1, follow: false }), entry),
    topic: await all(client.subscribe({ topic: "t", follow: false }), entry),
    hash: (await client.status()).hash,
  };
}

/** Writes a little of everything through the clients of two sites. Resolves with the contents. */
export async function fill(a, b) {
  await a.append("hello", { topics: ["t"] });
  await b.append(Buffer.from([0, 255]));
  await b.append("world", { topics: ["t"] });
  await a.kv.put("k", "1");
  await b.kv.put("gone", "x");
  await b.kv.put("k", "2");
  await a.kv.delete("gone");
  await a.kv.put("leased", "y", { lease: await a.kv.grant(3_600_000) });
  await a.submit("tally", "40");
  await b.submit("tally", "2");
  return contentsOf(a);
}

const ALIAS = -(2n ** 62n);
/** More than one command deletes at once. */
const MANY_KEYS = 300;

/** What only version 2 of the rules can store. */
export async function extensionsOf({ kv }) {
  const { id, ttlMs, keyCount } = await kv.timeToLive(ALIAS);
  const usage = await kv.usage();
  const deleted = [];
  for await (const { type, key } of kv.watch({ prefix: "m" }, { from: usage.revision })) {
    if (deleted.push(`${type} ${key}`) === MANY_KEYS) break;
  }
  const { count } = await kv.range({ prefix: "m" }, { revision: usage.revision - 1, countOnly: true });
  return { usage, lease: { id, ttlMs, keyCount }, deleted: deleted.join(), count };
}

/** Adds an alias, a quota, a compaction and a large delete. Resolves with the contents. */
export async function extend(client) {
  const { kv } = client;
  await kv.put("named", "z", { lease: await kv.grant(3_600_000, { alias: ALIAS }) });
  await kv.setQuota(1_000_000);
  await kv.compact(2);
  for (let from = 0; from < MANY_KEYS; from += 100) {
    await kv.txn({ success: Array.from({ length: 100 }, (_, n) => ({ put: `m${from + n}`, value: "" })) });
  }
  await kv.delete({ prefix: "m" });
  return { ...(await contentsOf(client)), extensions: await extensionsOf(client) };
}

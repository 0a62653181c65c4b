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

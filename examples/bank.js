// A bank as a replicated state machine. Three sites transfer money at once, and all end with the same books.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { initNode, RejectedError, startNode } from "mencius-n";

const parse = (bytes) => JSON.parse(Buffer.from(bytes).toString());

class Bank {
  balances = { alice: 100, bob: 100, carol: 100 };

  apply(command) {
    const { from, to, amount } = parse(command);
    if (!(from in this.balances && to in this.balances && amount > 0)) throw new RejectedError("no such transfer");
    if (this.balances[from] < amount) throw new RejectedError(`${from} has only ${this.balances[from]}`);
    this.balances[from] -= amount;
    this.balances[to] += amount;
    return `${from} has ${this.balances[from]} left`;
  }

  // Transfers between different accounts may be applied in parallel.
  keys(command) {
    const { from, to } = parse(command);
    return [from, to];
  }

  query() {
    return this.snapshot();
  }

  snapshot() {
    return JSON.stringify(this.balances);
  }

  restore(snapshot) {
    this.balances = parse(snapshot);
  }
}

// In production each node is a process on its own machine. Here three one-node sites share this one.
let port = Number(process.argv[2] ?? 7300);
const address = () => `127.0.0.1:${port++}`;
const sites = ["ca", "va", "ir"].map((name) => {
  return { name, nodes: [{ name: `${name}-1`, lan: address(), wan: address(), client: address() }] };
});
const config = { cluster: "bank", sites, log: { level: "error" } };
const root = await mkdtemp(join(tmpdir(), "bank-"));
const nodes = await Promise.all(
  sites.map(async (site) => {
    const options = { config, node: site.nodes[0].name, data: join(root, site.name) };
    await initNode(options);
    return startNode({ ...options, machines: { bank: new Bank() } });
  }),
);

// Alice's money covers only one of her two transfers. Every site agrees on which.
const transfers = [
  { from: "alice", to: "bob", amount: 80 },
  { from: "alice", to: "carol", amount: 80 },
  { from: "bob", to: "carol", amount: 5 },
];
await Promise.all(
  nodes.map(async ({ client }, site) => {
    const outcome = await client.submit("bank", JSON.stringify(transfers[site])).then(
      ({ data }) => `done, ${Buffer.from(data)}`,
      (error) => (error instanceof RejectedError ? `refused, ${error.message}` : Promise.reject(error)),
    );
    console.log(`${sites[site].name}: ${JSON.stringify(transfers[site])} ${outcome}`);
  }),
);

for (const [site, { client }] of nodes.entries()) {
  console.log(`${sites[site].name} reads ${Buffer.from((await client.query("bank", "")).data)}`);
}
await Promise.all(nodes.map((node) => node.stop()));
await rm(root, { recursive: true });

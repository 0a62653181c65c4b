import { setTimeout as sleep } from "node:timers/promises";
import { Argument, type Command } from "commander";
import type { NewNode, NewSite } from "../client/admin-types.js";
import { after } from "../client/changes.js";
import { InvalidArgumentError } from "../client/errors.js";
import { informedStatus } from "../client/informed.js";
import type { Client, NodeStatus, Status } from "../client/types.js";
import { formatAddress } from "../common/address.js";
import { quote } from "../common/text.js";
import { clusterCommand, ofSite, type TargetOptions, withClient } from "./options.js";
import { jsonLine, megabytes, progressLine, remark, say, table } from "./output.js";

/** A newcomer that is running knocks well within this. */
const KNOCK_MS = 1500;

type Kind = "node" | "site";

interface AddOptions extends TargetOptions {
  readonly config: string;
  readonly wait?: boolean;
}

export function addMembership(program: Command): void {
  const adding = (parent: Command, usage: string, description: string) =>
    clusterCommand(parent, usage, description)
      .requiredOption("--config <file>", "a file that has the newcomer's site and addresses")
      .option("--wait", "wait until it votes, even if it is not running yet")
      .option("--no-wait", "return once it is invited (default: wait if it is running)");
  const listing = (parent: Command, description: string, rows: (status: Status) => (string | number)[][]) =>
    clusterCommand(parent, "list", description, 5000)
      .option("--json", "print one JSON object")
      .action(async (options: TargetOptions & { json?: boolean }) => {
        const status = await statusAt(options);
        const { commit, epoch, topology: sites } = status;
        if (!status.ready)
          remark(
            `Warning: ${status.node} lacks a majority of site ${status.site}, or is catching up, so its view may be out of date`,
          );
        process.stdout.write(options.json ? jsonLine({ commit, epoch, sites }) : `${table(rows(status))}\n`);
      });

  const member = program.command("member").description("list, add, remove and replace nodes");
  listing(member, "list the nodes of all sites", nodeRows);
  adding(member, "add <node>", "invite NODE to its site").action(async (name: string, options: AddOptions) => {
    const { site, node } = await nodeIn(options, name);
    await inSite(options, site, async (client) => {
      await client.admin.addNode(node);
      await after(`${name} is invited`, () => follow(client, "node", name, options));
    });
  });
  clusterCommand(member, "remove <node>", "remove NODE, which then stops").action(
    async (name: string, options: TargetOptions) => {
      const { topology } = await statusAt(options);
      const sites = topology.filter(({ nodes }) => nodes.some((node) => node.name === name)).map((site) => site.name);
      if (sites.length > 1 && options.site === undefined)
        throw new InvalidArgumentError(`Sites ${sites.join(" and ")} each have a node ${name}; choose one with --site`);
      const site = options.site ?? sites[0];
      await inSite(options, site, ({ admin }) => admin.removeNode(name));
      say(`${name} is removed`);
    },
  );
  adding(member, "replace <old> [new]", "replace OLD by NEW, or by a node of the same name at another address").action(
    async (old: string, name: string | undefined, options: AddOptions) => {
      const { site, node } = await nodeIn(options, name ?? old);
      await inSite(options, site, async (client) => {
        await client.admin.replaceNode(old, node, { onProgress: reporter("node", node.name), wait: options.wait });
        await after(`${node.name} is invited`, async () => {
          const stays = options.wait === false && nodesOf("node", old, await client.status()).length > 0;
          if (old !== node.name) say(stays ? `${old} is up; remove it once ${node.name} votes` : `${old} is removed`);
          await follow(client, "node", node.name, options);
        });
      });
    },
  );

  const site = program.command("site").description("list, add, remove and evict sites, and set the commit mode");
  listing(site, "list the sites", siteRows);
  adding(site, "add <site>", "invite SITE, with its nodes").action(async (name: string, options: AddOptions) => {
    const found = (await sitesIn(options)).find((each) => each.name === name);
    if (!found) throw new InvalidArgumentError(`${options.config} has no site named ${quote(name)}`);
    await withClient(options, async (client) => {
      await client.admin.addSite(found);
      await after(`Site ${name} is invited`, () => follow(client, "site", name, options));
    });
  });
  clusterCommand(site, "remove <site>", "remove SITE, whose nodes then stop").action(
    async (name: string, options: TargetOptions) => {
      await withClient(options, ({ admin }) => admin.removeSite(name));
      say(`Site ${name} is removed`);
    },
  );
  clusterCommand(
    site,
    "evict <site...>",
    "give up sites that are gone for good, when the rest cannot go on without them",
  )
    .option("--accept-loss", "evict, though acknowledged entries may be lost")
    .action((names: string[], options: TargetOptions & { acceptLoss?: boolean }) =>
      withClient(options, async (client, { timeoutMs }) => {
        const status = await informedStatus(client, timeoutMs);
        const unknown = names.find((name) => status.topology.every((each) => each.name !== name));
        if (unknown !== undefined) throw new InvalidArgumentError(`The cluster has no site named ${quote(unknown)}`);
        console.error(lossFrom(names, status));
        if (!options.acceptLoss) throw new InvalidArgumentError("Nothing was changed; to evict, add --accept-loss");
        await client.admin.evictSites(names, { acceptLoss: true });
        await after("The sites are evicted", async () =>
          say(`Evicted ${names.join(", ")}; the stream goes on from index ${(await client.status()).commitIndex}`),
        );
      }),
    );
  clusterCommand(site, "commit", "switch wan.commit on the running cluster")
    .addArgument(new Argument("<mode>").choices(["majority", "origin"]))
    .action(async (mode: "majority" | "origin", options: TargetOptions) => {
      await withClient(options, ({ admin }) => admin.setCommit(mode));
      say(`The commit mode is ${mode}`);
    });
}

/** Uses the given endpoints if they are of that site, as the ones that a node names may not be reachable from here. */
function inSite(
  options: TargetOptions,
  site: string | undefined,
  use: (client: Client) => Promise<void>,
): Promise<void> {
  return withClient(options, async (client) => {
    if (site === undefined || (await client.status()).site === site) return use(client);
    return withClient(options, use, (all) => ofSite(all, site));
  });
}

function statusAt(options: TargetOptions): Promise<Status> {
  return withClient(options, (client, { timeoutMs }) => informedStatus(client, timeoutMs));
}

/** The newcomer will run with this file, and can reach only those members that it names or that have joined. */
async function sitesIn(options: AddOptions): Promise<NewSite[]> {
  const { cluster, sites } = await (await import("../config/load.js")).loadConfig(options.config);
  const status = await statusAt(options);
  if (cluster !== status.cluster)
    throw new InvalidArgumentError(`${options.config} is for the cluster ${cluster}, and this is ${status.cluster}`);
  const namesIn = (all: readonly { nodes: readonly { name: string }[] }[]) =>
    all.flatMap(({ nodes }) => nodes.map(({ name }) => name));
  const unlisted = namesIn(status.topology).filter((name) => !namesIn(sites).includes(name));
  if (unlisted.length > 0) remark(`Warning: ${options.config} does not list ${unlisted.join(", ")}`);
  return sites.map(({ name, nodes }) => ({
    name,
    nodes: nodes.map(({ name, lan, wan, client }) => {
      return { name, lan: formatAddress(lan), wan: formatAddress(wan), client: formatAddress(client) };
    }),
  }));
}

async function nodeIn(options: AddOptions, name: string): Promise<{ site: string; node: NewNode }> {
  for (const site of await sitesIn(options)) {
    const node = site.nodes.find((each) => each.name === name);
    if (node) return { site: site.name, node };
  }
  throw new InvalidArgumentError(`${options.config} has no node named ${quote(name)}`);
}

async function follow(client: Client, kind: Kind, name: string, { wait }: AddOptions): Promise<void> {
  const isRunning = async () => nodesOf(kind, name, await client.status()).every(({ up, empty }) => up || empty);
  for (let waitedMs = 0; wait === undefined && waitedMs < KNOCK_MS && !(await isRunning()); waitedMs += 100)
    await sleep(100);
  if (!(wait ?? (await isRunning()))) {
    say(`${name} is invited, and joins once mencius serve runs on an empty directory`);
    return;
  }
  await client.admin.joined(name, { kind, onProgress: reporter(kind, name) });
  say(`${name} has joined`);
}

function nodesOf(kind: Kind, name: string, { topology }: Status): NodeStatus[] {
  return topology.flatMap((site) => site.nodes.filter((node) => (kind === "site" ? site : node).name === name));
}

function reporter(kind: Kind, name: string): (status: Status) => void {
  const show = progressLine();
  return (status) =>
    show(
      nodesOf(kind, name, status)
        .map((node) => `${node.name}: ${stateOf(node, status)}`)
        .join("; "),
    );
}

function stateOf({ role, up, empty, receivedBytes, commitIndex }: NodeStatus, status: Status): string {
  if (empty) return receivedBytes > 0 ? `copying, ${megabytes(receivedBytes)} so far` : "empty, waiting to be admitted";
  if (!up) return role === "invited" ? "not running" : "down";
  return role === "voter" ? "up" : `catching up, at ${commitIndex} of ${status.commitIndex}`;
}

function nodeRows(status: Status): string[][] {
  const address = (name: string) => status.endpoints.find(({ node }) => node === name)?.address ?? "";
  const rows = status.topology.flatMap((site) =>
    site.nodes.map((node) => [site.name, node.name, node.role, stateOf(node, status), address(node.name)]),
  );
  return [["SITE", "NODE", "ROLE", "STATE", "CLIENT PORT"], ...rows];
}

function siteRows({ topology }: Status): string[][] {
  const rows = topology.map(({ name, role, speaker, nodes }) => {
    return [name, role, speaker ? "up" : "down", speaker, nodes.map((node) => node.name).join(", ")];
  });
  return [["SITE", "ROLE", "STATE", "SPEAKER", "NODES"], ...rows];
}

function lossFrom(names: readonly string[], { commit, commitIndex, topology }: Status): string {
  const lost = names.join(", ");
  const voters = topology.filter(({ role }) => role === "voter" || role === "leaving");
  const keepsMajority =
    commit === "majority" && 2 * voters.filter(({ name }) => !names.includes(name)).length >= voters.length;
  return [
    `Entries up to index ${commitIndex} are kept, and so is every later one that a surviving site holds.`,
    keepsMajority
      ? `Entries that ${lost} acknowledged only at site level, and had not sent, are lost.`
      : `Entries that ${lost} acknowledged and had not sent are lost, and their indexes go to other entries.`,
    `If ${lost} comes back, its nodes stop. Until it hears from a survivor, it may serve a stream that differs.`,
  ].join("\n");
}

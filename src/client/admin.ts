import { sleep } from "../common/clock.js";
import { quote } from "../common/text.js";
import { checkOrder } from "../membership/check-order.js";
import type { NodeOrder, Order } from "../membership/orders.js";
import { NEWEST_VERSION } from "../membership/rules.js";
import type { Admin, JoinedOptions, NewNode } from "./admin-types.js";
import { after, changing, undecided } from "./changes.js";
import type { Channel } from "./channel.js";
import { InvalidArgumentError, MenciusError, UnavailableError } from "./errors.js";
import { informedStatus } from "./informed.js";
import { checked, OPTIONS } from "./options.js";
import type { CallOptions, Status } from "./types.js";
import { upgradeNeeded } from "./upgrade-needed.js";

const POLL_MS = 100;
/** A member that misses a few heartbeats looks down, so a refusal counts only once it has lasted this long. */
const REFUSAL_MS = 1500;
const GONE_MS = 3000;

export function adminOn(channel: Channel, status: (options: CallOptions) => Promise<Status>): Admin {
  const { runtime } = channel;

  const informed = ({ timeoutMs = channel.timeoutMs, signal }: CallOptions) =>
    informedStatus({ status }, timeoutMs, signal, runtime);

  /** Repeats an order until it holds. */
  async function give(order: Order, { timeoutMs, signal }: CallOptions, holds = (_: Status) => true): Promise<void> {
    checkOrder(order);
    const deadlineMs = runtime.nowMs() + (timeoutMs ?? channel.timeoutMs);
    let refusedAtMs = Infinity;
    const refused = (error: MenciusError) => {
      const nowMs = runtime.nowMs();
      refusedAtMs = Math.min(refusedAtMs, nowMs);
      // An eviction must not wait for a moment in which a live site looks down.
      const isFinal = order.evict || nowMs > Math.min(deadlineMs - POLL_MS, refusedAtMs + REFUSAL_MS);
      if (isFinal || error?.code !== "CHANGE_REFUSED") throw error;
    };
    await changing(async (tries) => {
      for (;;) {
        const reply = await channel.ask({ order }, { timeoutMs, signal, tries }).catch(refused);
        if (reply) refusedAtMs = Infinity;
        if (reply?.done && reply.status && holds(reply.status)) return;
        if (runtime.nowMs() > deadlineMs)
          throw undecided(reply?.obstacle ? `Timed out: ${reply.obstacle}` : "Timed out");
        await sleep(runtime, POLL_MS, signal);
      }
    });
  }

  /** Only before the first try can a wrong name be told from one that is already gone. */
  async function find(kind: "node" | "site", name: string, options: CallOptions) {
    const { site, topology } = await informed(options);
    const members = kind === "site" ? topology : (topology.find((each) => each.name === site)?.nodes ?? []);
    const found = members.find((member) => member.name === name);
    if (found) return found;
    const where = kind === "site" ? "The cluster" : `Site ${site}`;
    throw new InvalidArgumentError(
      `${where} has no ${kind} named ${quote(name)}, but ${members.map((each) => each.name).join(", ")}`,
    );
  }

  /** Only a site that is never seen up is removed without its backlog. */
  async function staysDown(name: string, options: CallOptions): Promise<boolean> {
    for (let waitedMs = 0; waitedMs < GONE_MS; waitedMs += POLL_MS) {
      const { sites, topology } = await informed(options);
      const role = topology.find((site) => site.name === name)?.role;
      if (role === "invited" || sites.find((site) => site.name === name)?.up !== false) return false;
      await sleep(runtime, POLL_MS, options.signal);
    }
    return true;
  }

  async function joined(name: string, options: JoinedOptions): Promise<void> {
    const { onProgress, timeoutMs = Infinity, signal, kind } = options;
    if (!(typeof timeoutMs === "number" && timeoutMs > 0)) throw new InvalidArgumentError("timeoutMs must be above 0");
    if (![undefined, "node", "site"].includes(kind)) throw new InvalidArgumentError('kind must be "node" or "site"');
    for (const deadlineMs = runtime.nowMs() + timeoutMs; runtime.nowMs() < deadlineMs; ) {
      const seen = await informed({ signal });
      const awaited = membersNamed(name, kind, seen);
      if (awaited.length === 0) throw new InvalidArgumentError(`No ${kind ?? "node or site"} is named ${quote(name)}`);
      if (awaited.every((member) => member.role === "voter" && !("empty" in member && member.empty))) return;
      onProgress?.(seen);
      await sleep(runtime, 2 * POLL_MS, signal);
    }
    throw new UnavailableError(`Timed out: ${name} does not vote yet`);
  }

  return {
    addNode: async (node, options = {}) => give({ addNode: orderFor(node) }, checked(options, OPTIONS.call)),
    addSite: async (site, options = {}) =>
      give(
        { addSite: { name: site?.name, nodes: Array.isArray(site?.nodes) ? site.nodes.map(orderFor) : [] } },
        checked(options, OPTIONS.call),
      ),
    setCommit: async (commit, options = {}) => give({ commit }, checked(options, OPTIONS.call)),
    joined: async (name, options = {}) => joined(name, checked(options, OPTIONS.joined)),

    async upgraded(options = {}) {
      const { timeoutMs = channel.timeoutMs, signal } = checked(options, OPTIONS.call);
      for (const deadlineMs = runtime.nowMs() + timeoutMs; ; await sleep(runtime, POLL_MS, signal)) {
        const error = upgradeNeeded(NEWEST_VERSION, await informed(options));
        if (!error) return;
        if (runtime.nowMs() > deadlineMs) throw error;
      }
    },

    async removeNode(name, options = {}) {
      await find("node", name, checked(options, OPTIONS.call));
      await give({ removeNode: name }, options);
    },

    async replaceNode(name, node, options = {}) {
      const addNode = orderFor(node);
      checkOrder({ addNode });
      const old = await find("node", name, checked(options, OPTIONS.replace));
      const isUp = "up" in old && old.up;
      if (isUp && name === node.name)
        throw new MenciusError("CHANGE_REFUSED", `${name} is up; stop it first, or give its successor another name`);
      if (name === node.name) {
        await give({ removeNode: name }, options);
        return after(`${name} is removed and has to be added again`, () => give({ addNode }, options));
      }
      // The invitation comes first, so that its refusal leaves the old node a member.
      await give({ addNode }, options);
      if (isUp && options.wait === false) return;
      await after(`${node.name} is invited`, async () => {
        if (isUp) await joined(node.name, { ...options, kind: "node" });
        await give({ removeNode: name }, options);
      });
    },

    async removeSite(name, options = {}) {
      await find("site", name, checked(options, OPTIONS.call));
      await give({ removeSite: name, isGone: await staysDown(name, options) }, options, ({ topology }) =>
        topology.every((site) => site.name !== name),
      );
    },

    async evictSites(names, options) {
      if (options?.acceptLoss !== true)
        throw new InvalidArgumentError("An eviction can lose entries; pass acceptLoss: true");
      checked(options, OPTIONS.evict);
      if (!Array.isArray(names)) throw new InvalidArgumentError("Name the sites in a list");
      for (const name of names) await find("site", name, options);
      await give({ evict: names }, options);
    },

    async backup(path, options = {}) {
      if (typeof path !== "string" || !path) throw new InvalidArgumentError("Name the file to write");
      return (await import("../backup/take.js")).takeBackup(channel, path, checked(options, OPTIONS.backup));
    },
  };
}

/** In an older cluster a node may be named like a site, or like a node of another site. The client's own comes first. */
function membersNamed(name: string, kind: JoinedOptions["kind"], { site: home, topology }: Status) {
  const nodesIn = (sites: Status["topology"]) =>
    sites.flatMap(({ nodes }) => nodes.filter((node) => node.name === name));
  const own = nodesIn(topology.filter((site) => site.name === home));
  const nodes = own.length > 0 ? own : nodesIn(topology);
  const sites = topology.flatMap((site) => (site.name === name ? [site, ...site.nodes] : []));
  return kind === "node" ? nodes : kind === "site" ? sites : [...sites, ...nodesIn(topology)];
}

function orderFor(node: NewNode): NodeOrder {
  const { name, lan, wan, client } = node ?? {};
  return { name, addresses: { lan, wan, client } };
}

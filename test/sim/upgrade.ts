// A stand-in for the first release, and rolling upgrades from it. test/upgrade runs the real one.
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame, encodeFrame } from "../../src/transport/envelope.js";
import { check } from "./checker.js";
import type { Cluster } from "./cluster.js";
import { EVICTING } from "./disaster.js";
import type { SimNode } from "./node.js";
import { SITES } from "./operator.js";

/** Like the first release, the replica then names no version in its frames, and proposes no upgrade. */
export function hideVersion(node: SimNode): void {
  const { envoy, site } = node.replica;
  const [encode, apply] = [envoy.encode.bind(envoy), site.apply.bind(site)];
  envoy.encode = (content, version) =>
    encodeFrame(codecs.peerFrame, { ...decodeFrame(codecs.peerFrame, encode(content, version)), knows: 0 });
  envoy.versions.outdated = () => ["all"];
  site.apply = (...args) => {
    apply(...args);
    check(site.membership.upgrades.length === 0, () => `upgrade: ${node.name} applies rules that its release lacks`);
  };
}

/** Restarts the nodes on the new release one by one, and now and then turns one back, even as the last is upgraded. */
export function rollUpgrade(cluster: Cluster): void {
  const { operator, random, scheduler, reached } = cluster;
  const untilMs = scheduler.nowMs + 2500;
  const restart = (node: SimNode, isOld: boolean) => {
    cluster.log(`${node.name} gets the ${isOld ? "old" : "new"} release`);
    Object.assign(node, { isOld }).crash();
    scheduler.after(random.between(0, 100), () => node.start());
  };
  const step = () => {
    const nodes = cluster.nodes.filter(({ destroyed }) => !destroyed);
    const old = nodes.filter(({ isOld }) => isOld);
    if (old.length > 0 && random.chance(0.6)) restart(random.pick(old), false);
    if (scheduler.nowMs < untilMs && random.chance(old.length === 0 ? 0.3 : 0.1)) {
      restart(random.pick(nodes), true);
      reached.note("upgrade of a node undone");
    }
    const isUpgraded = (node: SimNode) => !node.isOld && node.replica?.site.membership.upgrades.length > 0;
    return nodes.every(isUpgraded);
  };
  // The first rules can evict a site that nobody named, and a site that is lost would hold the upgrade up for ever.
  operator.begin({ kind: "upgrade", what: "to version 2", locks: [SITES, EVICTING], step });
}

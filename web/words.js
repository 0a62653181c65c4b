import { bytes, list, printable } from "./format.js";

const ROLE_WORDS = { invited: "is invited", learner: "is catching up", voter: "votes", leaving: "is leaving" };

/** What the stream is doing and why, as a tone, a headline and sentences. */
export function verdictOf(status) {
  const { node, site, waitingOn, restoringFrom, backlogBytes, topology, outdated = [] } = status;
  const faults = faultsOf(status);
  const upgrade = outdated.length > 0 ? [`Still to upgrade: ${list(outdated)}.`] : [];
  const verdict = (tone, headline, ...details) => ({ tone, headline, details: [...details, ...faults, ...upgrade] });
  if (status.joining) return verdict("warn", `${node} is ${printable(status.joining)}`);
  if (restoringFrom) return verdict("warn", `${node} is taking a snapshot from ${restoringFrom}`);
  if (waitingOn.length > 0) {
    const isNode = (name) => status.nodes.some((member) => member.name === name);
    const awaited = list(waitingOn.map((name) => `${isNode(name) ? "node" : "site"} ${name}`));
    const why = status.ready
      ? `Site ${site} holds ${bytes(backlogBytes)} of appends that are not yet in the stream.`
      : `${node} lacks a majority of site ${site}, or is catching up with it.`;
    return verdict("bad", `The stream is waiting on ${awaited}`, why);
  }
  if (!status.ready) return verdict("warn", `${node} is catching up with site ${site}`);
  if (faults.length > 0) return verdict("warn", "The cluster is degraded", "The stream is waiting on nobody.");
  const idle = status.workedAround.filter(({ why }) => why === "idle").map(({ name }) => name);
  const count = topology.flatMap(({ nodes }) => nodes).length;
  const where = topology.length > 1 ? `${topology.length} sites` : `site ${site}`;
  return verdict(
    "good",
    "The stream is flowing",
    `It is waiting on nobody. ${count} of ${count} nodes are up in ${where}.`,
    ...(idle.length > 0 ? [`Idle, and skipping ahead: ${list(idle)}.`] : []),
  );
}

/** Why no commit was timed lately. Clients hold their appends back from a node that is not ready, so it cannot count them. */
export function whyNoLatency({ ready, waitingOn, backlogBytes }) {
  if (backlogBytes > 0) return "appends are waiting";
  return ready && waitingOn.length === 0 ? "no appends here" : "appends must wait";
}

/** What happened between two statuses, in sentences. */
export function changesBetween(before, after) {
  const [was, is] = [rolesIn(before), rolesIn(after)];
  const changes = [...new Set([...was.keys(), ...is.keys()])]
    .filter((member) => was.get(member) !== is.get(member))
    .map((member) => `${member} ${ROLE_WORDS[is.get(member)] ?? "is no longer a member"}`);
  if (before.commit !== after.commit) changes.push(`The commit mode is ${after.commit}`);
  for (const site of after.topology) {
    const old = before.topology.find(({ name }) => name === site.name);
    if (!old) continue;
    if (site.speaker !== old.speaker) {
      changes.push(site.speaker ? `${site.speaker} speaks for ${site.name}` : `Site ${site.name} is out of reach`);
    }
    for (const { name, up } of site.speaker && old.speaker ? site.nodes : []) {
      if (old.nodes.some((node) => node.name === name && node.up !== up))
        changes.push(`${name} is ${up ? "up" : "down"}`);
    }
  }
  if (after.term > before.term && after.speakerCause)
    changes.push(`The speaker of ${after.site} was replaced: ${after.speakerCause}`);
  if (list(before.waitingOn) !== list(after.waitingOn)) changes.push(`Waiting on ${list(after.waitingOn) || "nobody"}`);
  return changes;
}

function rolesIn({ topology }) {
  return new Map(
    topology.flatMap((site) => [[`Site ${site.name}`, site.role], ...site.nodes.map(({ name, role }) => [name, role])]),
  );
}

function faultsOf({ topology, sites, machines, workedAround }) {
  const slow = workedAround.filter(({ why }) => why === "slow").map(({ kind, name }) => `${kind} ${name}`);
  const isNew = ({ role }) => role === "invited" || role === "learner";
  const joining = topology.flatMap((site) => (isNew(site) ? [site] : site.nodes.filter(isNew))).map(({ name }) => name);
  const lost = topology.filter((site) => !site.speaker && !isNew(site)).map(({ name }) => name);
  const down = topology.flatMap(({ speaker, nodes }) =>
    nodes.filter((node) => speaker && !node.up && !isNew(node)).map(({ name }) => name),
  );
  const detours = sites.filter(({ up, direct }) => up && !direct).map(({ name }) => name);
  const sentence = (label, names) => (names.length > 0 ? [`${label}: ${list(names)}.`] : []);
  return [
    ...sentence("Sites out of reach", lost),
    ...sentence("Nodes down", down),
    ...sentence("Slow, and worked around", slow),
    ...sentence("Without a vote yet", joining),
    ...sentence("Sites reached only by a detour", detours),
    ...machines
      .filter(({ halted }) => halted)
      .map(({ name, halted }) => `The machine ${name} has halted: ${printable(halted)}`),
  ];
}

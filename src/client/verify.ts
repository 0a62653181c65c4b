import { messageOf } from "../common/text.js";
import type { Digest } from "../transport/client-frame.js";
import type { Channel } from "./channel.js";
import { clientOn, openChannel } from "./client.js";
import type { ConnectOptions, Status } from "./types.js";

const STATE_ATTEMPTS = 5;
/** A node reads its whole state for a digest. */
const DIGEST_TIMEOUT_MS = 600_000;

export interface Finding {
  readonly node: string;
  readonly commitIndex?: number;
  readonly hash?: string;
  verdict: "agrees" | "differs" | "unchecked";
  reason?: string;
}

interface Witness {
  readonly channel: Channel;
  readonly status: Status;
  readonly finding: Finding;
}

/** Compares the stream, and perhaps the state, of all the nodes in a status. They may be taking writes meanwhile. */
export async function verify(
  { endpoints, topology }: Pick<Status, "endpoints" | "topology">,
  options: Omit<ConnectOptions, "endpoints">,
  withState: boolean,
): Promise<Finding[]> {
  const witnesses: Witness[] = [];
  const findings = await Promise.all(
    endpoints.map(async ({ node, address }): Promise<Finding> => {
      let channel: Channel | undefined;
      try {
        channel = await openChannel({ ...options, endpoints: [address] });
        const status = await clientOn(channel).status();
        if (status.node !== node) throw new Error(`${status.node} answered at ${address}`);
        if (!status.speaker) throw new Error(`it is ${status.joining}`);
        const finding: Finding = { node, commitIndex: status.commitIndex, hash: status.hash, verdict: "agrees" };
        witnesses.push({ channel, status, finding });
        return finding;
      } catch (error) {
        channel?.close();
        return { node, verdict: "unchecked", reason: messageOf(error) };
      }
    }),
  );
  for (const { name, role } of topology.flatMap((site) => (site.role === "voter" ? site.nodes : []))) {
    if (role === "voter" && endpoints.every(({ node }) => node !== name))
      findings.push({ node: name, verdict: "unchecked", reason: "the file of the node asked has no address for it" });
  }
  try {
    await compareStreams(witnesses);
    if (withState) await compareStates(witnesses.filter(({ finding }) => finding.verdict === "agrees"));
    return findings;
  } finally {
    for (const { channel } of witnesses) channel.close();
  }
}

/** Nodes are at different indexes while the stream flows, so each is compared with the one that is furthest. */
async function compareStreams(witnesses: readonly Witness[]): Promise<void> {
  const [furthest, ...others] = witnesses.toSorted((a, b) => b.status.commitIndex - a.status.commitIndex);
  const compare = async ({ status, finding }: Witness) => {
    try {
      const expected =
        status.commitIndex === 0 ? "" : (await furthest?.channel.ask({ hashAt: status.commitIndex }, {}))?.hash;
      if (status.hash !== expected) doubt(finding, "differs", `its stream is not that of ${furthest?.status.node}`);
    } catch (error) {
      doubt(finding, "unchecked", messageOf(error));
    }
  };
  await Promise.all(others.map(compare));
}

/** All nodes take a digest at one index, which is chosen a little ahead of the stream while that moves. */
async function compareStates(witnesses: readonly Witness[]): Promise<void> {
  const headOf = async ({ channel, status }: Witness) =>
    (
      await clientOn(channel)
        .status()
        .catch(() => status)
    ).commitIndex;
  let last = Math.max(...witnesses.map(({ status }) => status.commitIndex));
  let answers: PromiseSettledResult<readonly Digest[]>[] = [];
  for (let attempt = 0, ahead = 0; attempt < STATE_ATTEMPTS; attempt++) {
    const head = Math.max(...(await Promise.all(witnesses.map(headOf))));
    ahead = head > last ? Math.min(2 * ahead + 2 * (head - last), 2 ** attempt * 8 * (head - last)) : 0;
    last = head;
    const digestsOf = async ({ channel }: Witness) =>
      (await channel.ask({ digestAt: { index: head + ahead } }, { timeoutMs: DIGEST_TIMEOUT_MS })).digests ?? [];
    answers = await Promise.allSettled(witnesses.map(digestsOf));
    if (answers.every(({ status }) => status === "fulfilled")) break;
  }

  const all = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
  for (const [place, { finding }] of witnesses.entries()) {
    const answer = answers[place];
    if (answer?.status !== "fulfilled") {
      doubt(finding, "unchecked", messageOf(answer?.reason));
      continue;
    }
    const odd = answer.value.find(({ machine, digest }) => {
      const same = all.filter((other) => other.machine === machine);
      return 2 * same.filter((other) => other.digest === digest).length <= same.length;
    });
    if (odd) doubt(finding, "differs", `the state of ${odd.machine} is not that of most nodes`);
  }
}

function doubt(finding: Finding, verdict: Finding["verdict"], reason: string): void {
  Object.assign(finding, { verdict, reason });
}

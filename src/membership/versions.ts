import { at } from "../common/assert.js";
import { keyOf, type PeerFrame } from "../transport/peer-frame.js";
import { type Membership, ranked, takesPart } from "./roster.js";
import { FIRST_VERSION, NEWEST_VERSION, versionOf } from "./rules.js";

/** How often a node asks the other sites' nodes for their versions, while the cluster runs older rules. */
const ASK_MS = 1000;
const FRESH_MS = 3500;
const MAX_SENDERS = 2048;

type Sender = Pick<PeerFrame, "site" | "node" | "knows">;

/** Which versions of the rules the other nodes know, as each says in its own frames. */
export class PeerVersions {
  readonly #self: Sender;
  readonly #heard = new Map<string, { readonly node: string; readonly knows: number; readonly atMs: number }>();
  #askedAtMs = -Infinity;

  constructor(self: Sender) {
    this.#self = self;
  }

  observe(sender: Sender, membership: Membership, nowMs: number): void {
    const knows = sender.knows || FIRST_VERSION;
    // Once the upgrade is over, only a node that is too old is news.
    if (knows >= NEWEST_VERSION && versionOf(membership) === NEWEST_VERSION) return;
    if (this.#heard.size >= MAX_SENDERS) this.#heard.clear();
    this.#heard.set(keyOf(sender), { node: sender.node, knows, atMs: nowMs });
  }

  /** Returns whether to ask now. Standbys of different sites have no other reason to hear from each other. */
  shouldAsk(membership: Membership, nowMs: number): boolean {
    if (versionOf(membership) === NEWEST_VERSION || nowMs < this.#askedAtMs + ASK_MS) return false;
    this.#askedAtMs = nowMs;
    return true;
  }

  /** The nodes that run an older release and, until the cluster has upgraded, the members that are not heard. */
  outdated(membership: Membership, nowMs: number): string[] {
    const fresh = new Map([...this.#heard].filter(([, { atMs }]) => nowMs - atMs < FRESH_MS));
    if (versionOf(membership) === NEWEST_VERSION)
      return [...fresh.values()].filter(({ knows }) => knows < NEWEST_VERSION).map(({ node }) => node);
    const members = ranked(membership.sites, takesPart).flatMap(([rank, site]) =>
      at(membership.nodes, rank)
        .seats.filter(takesPart)
        .map(({ name }) => ({ site: site.name, node: name })),
    );
    const isUpgraded = (key: string) => key === keyOf(this.#self) || (fresh.get(key)?.knows ?? 0) >= NEWEST_VERSION;
    return members.filter((member) => !isUpgraded(keyOf(member))).map(({ node }) => node);
  }
}

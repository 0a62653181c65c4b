type Mutation = { name: string; file: string; edits: [from: string, to: string][] };

export const MUTATIONS: Mutation[] = [
  {
    name: "rule 1: a skip names the owner's last suggestion",
    file: "src/peers/feed.ts",
    edits: [["{ from: this.#after, to, values: [] }", "{ from: 0, to, values: [] }"]],
  },
  {
    name: "rule 2: an owner moves its index past a range that it has promised away",
    file: "src/mencius/member.ts",
    edits: [
      ["if (rank === this.self) this.skipTo(to);", ""],
      ["this.skipTo(at(progress.lanes, this.self).contested);", ""],
    ],
  },
  {
    name: "rule 3: phase 1 looks at every round of the range",
    file: "src/mencius/lane.ts",
    edits: [["span: this.read(from, to, Infinity)", "span: this.read(from, Math.min(to, from + 1), Infinity)"]],
  },
  {
    name: "rule 4: an accepted no-op outranks a value at a lower ballot",
    file: "src/mencius/span.ts",
    edits: [["if (ballot > 0)", "if (ballot < 0)"]],
  },
  {
    name: "sync before send",
    file: "src/node/driver.ts",
    edits: [
      ["this.#release(turn);\n    });", "});"],
      ["    this.#writingSinceMs = nowMs;", "    this.#writingSinceMs = nowMs;\n    this.#release(turn);"],
    ],
  },
  {
    name: "a message counts only in its own epoch",
    file: "src/mencius/epoch.ts",
    edits: [["if (epoch !== this.epoch.number || this.excludes(from))", "if (this.excludes(from))"]],
  },
  {
    name: "a member that has forgotten is not heeded",
    file: "src/peers/lineage.ts",
    edits: [["if (life === 0 || life < (lives[0]?.life ?? 0)) return true;", "if (life >= 0) return true;"]],
  },
  {
    name: "an early result needs every lane known that far",
    file: "src/stream/foresight.ts",
    edits: [["if (lane.known < end) return undefined;", ""]],
  },
  {
    name: "another node's batch skips to the end of the lease",
    file: "src/site/state.ts",
    edits: [["next?.holder === last.holder ? next.from : last.to", "next?.from ?? 0"]],
  },
  {
    name: "no skip is announced while a batch is on its way into the log",
    file: "src/wan/skip-lease.ts",
    edits: [[" && this.#lan.own.heldCount === 0", ""]],
  },
  {
    name: "deduplication",
    file: "src/site/sessions.ts",
    edits: [['if (sequence >= session.next) return "new";', 'if (sequence >= 0) return "new";']],
  },
  {
    name: "a fence evicts only in the epoch for which it was ordered",
    file: "src/membership/rules.ts",
    edits: [["fencesLapse: true", "fencesLapse: false"]],
  },
  {
    name: "copied state is confirmed by the stream's hash",
    file: "src/state/machines.ts",
    edits: [["if (hasForked || (point && !(await stream.includes(point))))", "if (hasForked)"]],
  },
  {
    name: "the refusal of a key shuts out its other copies",
    file: "src/site/sessions.ts",
    edits: [["if (sequence >= session.next && refusal && since < refusedAt)", "if (false)"]],
  },
  {
    name: "a key is kept while its entry is pending",
    file: "src/membership/rules.ts",
    edits: [["keepsPendingSessions: true", "keepsPendingSessions: false"]],
  },
  {
    name: "an older release reads nothing of an upgrade",
    file: "src/membership/identity-record.ts",
    edits: [["if (version > this.current.rules)", "if (false)"]],
  },
  {
    name: "a default read waits for a barrier",
    file: "src/node/answers.ts",
    edits: [["linearizable ? await engine.barrier(PATIENCE_MS) : atLeast", "atLeast"]],
  },
  {
    name: "a watch skips no revision",
    file: "src/watch/feed.ts",
    edits: [["!isBefore(position, watch.next);", "isBefore(watch.next, position);"]],
  },
  {
    name: "a lock waits for those ahead",
    file: "src/client/lock-claim.ts",
    edits: [["if (!ahead) return;", "return;"]],
  },
  {
    name: "a lease lasts its time to live",
    file: "src/kv/lease-watch.ts",
    edits: [["lease.ttlMs / 2 - creditMs", "lease.ttlMs / 8 - creditMs"]],
  },
];

export function mutate(source: string, { name, edits }: Mutation): string {
  return edits.reduce((text, [from, to]) => {
    if (text.split(from).length !== 2) throw new Error(`The mutation "${name}" no longer fits the source`);
    return text.replace(from, to);
  }, source);
}

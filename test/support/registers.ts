export type RegisterCall = {
  key: string;
  kind: "get" | "put" | "swap";
  /** For a put or swap, the new value. For a get, the value read. */
  value: string | undefined;
  /** For a swap: the value it expected, and whether it found that. */
  expected?: string;
  swapped?: boolean;
  startMs: number;
  /** Infinity if the outcome is unknown: the call may take effect at any later time, or never. */
  endMs: number;
};

/** The register's value after a call, or null if the call's outcome is impossible from `value`. */
function step(value: string | undefined, call: RegisterCall): string | undefined | null {
  if (call.kind === "put") return call.value;
  if (call.kind === "get") return call.value === value ? value : null;
  const matches = value === call.expected;
  if (call.endMs < Infinity && call.swapped !== matches) return null;
  return matches ? call.value : value;
}

/** Searches for an order that keeps real time and explains every outcome, never visiting a state twice. */
function isLinearizable(history: RegisterCall[]): boolean {
  const seen = new Set<string>();
  const stack = [
    { open: [...history.keys()].sort((a, b) => history[a].startMs - history[b].startMs), value: undefined },
  ];
  while (stack.length > 0) {
    const { open, value } = stack.pop();
    const deadlineMs = open.reduce((first, call) => Math.min(first, history[call].endMs), Infinity);
    if (deadlineMs === Infinity) return true;
    for (const call of open.filter((each) => history[each].startMs <= deadlineMs)) {
      const next = { open: open.filter((each) => each !== call), value: step(value, history[call]) };
      const id = `${next.value} ${next.open}`;
      if (next.value !== null && !seen.has(id)) stack.push(next);
      seen.add(id);
    }
  }
  return false;
}

/** The keys whose history is not linearizable. Linearizability is local, so each is checked by itself. */
export function unlinearizableKeys(history: RegisterCall[]): string[] {
  const keys = [...new Set(history.map(({ key }) => key))];
  return keys.filter((key) => !isLinearizable(history.filter((call) => call.key === key)));
}

/** Where the clients of each site connect, by the names that `--clients` takes. */
export const PLACEMENTS = {
  spread: "at all nodes",
  speaker: "at the speaker",
  standby: "at one other node",
};

export type Placement = keyof typeof PLACEMENTS;

/** The name of a load or a figure. Spread clients are the usual case, so they go unsaid. */
export function placed(name: string, placement: Placement): string {
  return placement === "spread" ? name : `${name}, ${PLACEMENTS[placement]}`;
}

/** The members that get clients. In a peer's cluster, the leader stands for the speaker. */
export function membersAt<T>(placement: Placement, members: readonly T[], speaker: T): T[] {
  if (placement === "spread") return [...members];
  const standby = members.find((member) => member !== speaker);
  return [placement === "standby" && standby ? standby : speaker];
}

/** Stops the node when an invariant breaks: going on could spread a wrong decision. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`Broken invariant: ${invariant}`);
}

/** The item at an index that is known to exist. */
export function at<T>(items: readonly T[], index: number): T {
  const item = items[index];
  if (item === undefined) throw new Error(`Broken invariant: no item ${index} among ${items.length}`);
  return item;
}

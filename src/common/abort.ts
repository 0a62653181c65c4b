const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `action` when a signal that has not yet aborted does so, and returns a function that cancels the call.
 * Unlike `addEventListener`, it takes no longer when thousands listen to one signal.
 */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  const actions = listeners.get(signal) ?? new Set();
  if (!listeners.has(signal)) {
    listeners.set(signal, actions);
    signal.addEventListener("abort", () => runAll(actions), { once: true });
  }
  actions.add(action);
  return () => actions.delete(action);
}

function runAll(actions: Iterable<() => void>): void {
  for (const action of actions) action();
}

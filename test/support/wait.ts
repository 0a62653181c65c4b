import { vi } from "vitest";

/** Retries an assertion until it holds. The limit is generous, as it only has to catch a hang. */
export function eventually<T>(assertion: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(assertion, { timeout: 60_000, interval: 50 });
}

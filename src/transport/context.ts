import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";
import { Context } from "zeromq";

/** The most that ZeroMQ allows. Its default is 1,023. */
const MAX_SOCKETS = 65_535;
/** Enough for a context's threads, a socket and its connection. */
const SPARE_FILES = 16;

let shared: Context | undefined;

/** Not ZeroMQ's default context, whose limit is fixed once the host program has used it. */
export function sharedContext(): Context {
  shared ??= new Context({ maxSockets: MAX_SOCKETS });
  return shared;
}

/**
 * Throws if the process is almost out of file descriptors. ZeroMQ opens most of its own in the background, where
 * a lack of them aborts the process, or looks like a server that does not answer.
 */
export function requireSpareFiles(): void {
  const opened: number[] = [];
  try {
    while (opened.length < SPARE_FILES) opened.push(openSync(devNull, "r"));
  } catch (error) {
    if (shortageIn(error)) throw error;
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}

/** What to tell the user, if this error is a lack of file descriptors. */
export function shortageIn(error: unknown): string | undefined {
  const { code } = error as NodeJS.ErrnoException;
  if (code === "ENFILE") return "the system has too many open files; raise its limit";
  if (code !== "EMFILE") return undefined;
  return `this process has too many open files, or ${MAX_SOCKETS} sockets; raise its limit (ulimit -n), or share clients`;
}

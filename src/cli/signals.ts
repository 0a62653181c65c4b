/** Resolves on SIGINT, SIGTERM or SIGHUP, or when the parent closes its channel to this process. */
export function askedToStop(): Promise<void> {
  return new Promise((resolve) => {
    for (const event of ["SIGINT", "SIGTERM", "SIGHUP", "disconnect"]) process.on(event, () => resolve());
    process.channel?.unref();
    if (process.connected === false) resolve();
  });
}

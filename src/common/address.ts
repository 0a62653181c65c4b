import { isIPv6 } from "node:net";

export interface Address {
  readonly host: string;
  readonly port: number;
}

const HOST = /^[a-z0-9_]([a-z0-9_.-]*[a-z0-9_.])?$/i;

/** Reads a host name, an IPv4 address, or an IPv6 address with or without brackets. */
export function parseHost(text: string): string | undefined {
  const bare = text.replace(/^\[(.*)\]$/, "$1");
  return isIPv6(bare) || HOST.test(text) ? bare.toLowerCase() : undefined;
}

/** Reads `host:port`, where an IPv6 host is in brackets. */
export function parseAddress(text: string): Address | undefined {
  const [, hostText = "", digits] = /^(\[.*\]|[^:]*):(\d{1,5})$/.exec(text) ?? [];
  const host = parseHost(hostText);
  const port = Number(digits);
  return host && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

export function formatAddress({ host, port }: Address): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

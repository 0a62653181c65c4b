import { InvalidArgumentError as BadValue, type Command, Option } from "commander";
import type { Channel } from "../client/channel.js";
import { InvalidArgumentError, UnavailableError } from "../client/errors.js";
import { informedStatus, preferReadyNode } from "../client/informed.js";
import type { Client, Endpoint } from "../client/types.js";
import { messageOf, quote } from "../common/text.js";
import { bytes, type Format, milliseconds } from "../config/formats.js";
import { devEndpoints } from "../dev/registry.js";

export interface TargetOptions {
  readonly endpoints?: string;
  readonly credentials?: string | undefined;
  readonly site?: string;
  readonly timeout: number;
}

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  return (text) => {
    if (!/^\d+$/.test(text) || Number(text) < min || Number(text) > max)
      throw new BadValue(`Use a whole number, ${range}.`);
    return Number(text);
  };
}

export const duration = parserOf(milliseconds(1, 86_400_000));
export const size = parserOf(bytes(0, Number.MAX_SAFE_INTEGER));

function parserOf(format: Format<number>): (text: string) => number {
  return (text) => {
    try {
      return format(text);
    } catch (error) {
      throw new BadValue(`It ${messageOf(error)}.`);
    }
  };
}

/** Adds a command that talks to a cluster. */
export function clusterCommand(parent: Command, usage: string, description: string, timeoutMs = 30_000): Command {
  const endpoints = new Option("--endpoints <host:port,...>", "client ports of the local site (default: mencius dev)");
  return parent
    .command(usage)
    .description(description)
    .addOption(endpoints.env("MENCIUS_ENDPOINTS"))
    .addOption(new Option("--credentials <file>", "a client file from mencius keygen").env("MENCIUS_CREDENTIALS"))
    .option("--site <name>", "talk to this site of the same cluster instead")
    .option("--timeout <ms>", "how long a call rides out failures", duration, timeoutMs);
}

/** Runs `use` with a client, and closes it. `choose` picks other endpoints of the cluster than those given. */
export async function withClient<T>(
  options: TargetOptions,
  use: (client: Client, channel: Channel) => Promise<T>,
  choose = options.site === undefined ? undefined : (all: readonly Endpoint[]) => ofSite(all, options.site),
): Promise<T> {
  const endpoints = options.endpoints?.split(",").filter((endpoint) => endpoint.trim()) ?? devEndpoints();
  if (!endpoints) {
    throw new UnavailableError("No cluster found: pass --endpoints, set MENCIUS_ENDPOINTS, or start mencius dev");
  }
  const { clientOn, openChannel } = await import("../client/client.js");
  const channel = await openChannel({ endpoints, credentials: options.credentials, timeoutMs: options.timeout });
  try {
    const client = clientOn(channel);
    if (endpoints.length > 1) await preferReadyNode(client, channel.timeoutMs);
    if (!choose) return await use(client, channel);
    const chosen = choose((await informedStatus(client, channel.timeoutMs)).endpoints).map(({ address }) => address);
    return await withClient(
      { endpoints: chosen.join(), credentials: options.credentials, timeout: options.timeout },
      use,
    );
  } finally {
    channel.close();
  }
}

export function ofSite(all: readonly Endpoint[], site: string | undefined): Endpoint[] {
  const found = all.filter((endpoint) => endpoint.site === site);
  if (found.length > 0) return found;
  const names = [...new Set(all.map((endpoint) => endpoint.site))].join(", ");
  throw new InvalidArgumentError(`No site is named ${quote(site)}; the sites are ${names}`);
}

import { type Address, parseAddress } from "../common/address.js";
import { assert } from "../common/assert.js";
import { sleep } from "../common/clock.js";
import { quote, wellFormed } from "../common/text.js";
import { MiB } from "../common/units.js";
import { Credentials } from "../security/credentials.js";
import type { Reply } from "../transport/client-frame.js";
import { adminOn } from "./admin.js";
import { checkTopics, toBytes } from "./arguments.js";
import { changing, undecided } from "./changes.js";
import { Channel } from "./channel.js";
import { Connection } from "./connection.js";
import { InvalidArgumentError } from "./errors.js";
import { kvOn } from "./kv.js";
import { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS } from "./options.js";
import { subscribe } from "./subscription.js";
import type { Appended, AppendOptions, Client, ConnectOptions, Status, SubmitOptions } from "./types.js";

export const CLIENT_DEFAULTS = { timeoutMs: 30_000, maxQueuedBytes: 64 * MiB };

/** Connects to the local site. Resolves once a node has answered. */
export async function connect(options: ConnectOptions): Promise<Client> {
  return clientOn(await openChannel(checked(options, OPTIONS.connect)));
}

export async function openChannel(options: ConnectOptions): Promise<Channel> {
  const {
    endpoints,
    timeoutMs = CLIENT_DEFAULTS.timeoutMs,
    maxQueuedBytes = CLIENT_DEFAULTS.maxQueuedBytes,
    signal,
  } = options ?? {};
  const [first, ...others] = Array.isArray(endpoints) ? endpoints.map(toAddress) : [];
  if (!first) throw new InvalidArgumentError('endpoints must be a list such as ["127.0.0.1:7102"]');
  if (!(maxQueuedBytes > 0)) throw new InvalidArgumentError("maxQueuedBytes must be above 0");
  const credentials = options.credentials === undefined ? undefined : new Credentials(options.credentials);
  const channel = new Channel({
    open: (events) => new Connection(first, others, credentials, events),
    timeoutMs,
    maxQueuedBytes,
  });
  try {
    await channel.ask({ status: true }, { signal });
    return channel;
  } catch (error) {
    channel.close();
    throw error;
  }
}

export function clientOn(channel: Channel): Client {
  const machines = new MachineCalls(channel);
  const { kv, locks } = kvOn(machines);

  return {
    append: ((data: unknown, options: AppendOptions = {}) => appendOn(channel, data, options)) as Client["append"],
    subscribe: (options = {}) => subscribe(channel, machines, options),
    submit: (async (machine: string, command: unknown, options: SubmitOptions = {}) => {
      const [name, data] = [machines.check(machine), toBytes(command, "A command")];
      const { early } = checked(options, OPTIONS.submit);
      return early ? machines.submitEarly(name, data, options) : machines.submit(name, data, options);
    }) as Client["submit"],
    query: async (machine, request, options = {}) =>
      machines.query(machines.check(machine), toBytes(request, "A query"), checked(options, OPTIONS.read)),
    kv,
    admin: adminOn(channel, (options) => channel.ask({ status: true }, options).then(statusIn)),
    status: async (options = {}) => statusIn(await channel.ask({ status: true }, checked(options, OPTIONS.call))),

    async transferSpeaker(node, options = {}) {
      if (typeof node !== "string" || !node) throw new InvalidArgumentError("Name the node that should speak");
      checked(options, OPTIONS.call);
      await changing(async (tries) => {
        for (let attempt = 0; attempt < 100; attempt++) {
          const reply = await channel.ask({ transferTo: wellFormed(node) }, { ...options, tries });
          if (statusIn(reply).speaker === node) return;
          await sleep(channel.runtime, 10 + attempt * 2);
        }
        throw undecided(`The site has not agreed on ${node} as its speaker`);
      });
    },

    async close() {
      await locks.stopWaiting();
      // Writes that were made under a lock go in before it is released.
      await machines.drain();
      await channel.drain();
      await locks.releaseAll();
      channel.close();
    },
  };
}

export async function appendOn(
  channel: Channel,
  data: unknown,
  options: AppendOptions,
  key?: string,
): Promise<Partial<Appended>> {
  const { ack = "global" } = checked(options, OPTIONS.append);
  if (ack !== "global" && ack !== "site") throw new InvalidArgumentError('ack must be "global" or "site"');
  const entry = { data: toBytes(data, "An entry"), topics: checkTopics(options.topics) };
  const index = await (key === undefined
    ? channel.append(entry, ack, options)
    : channel.appendOnce(key, entry, ack, options));
  return ack === "site" ? {} : { index };
}

function toAddress(endpoint: unknown): Address {
  const address = typeof endpoint === "string" ? parseAddress(endpoint.trim()) : undefined;
  if (!address) throw new InvalidArgumentError(`An endpoint must be host:port, not ${quote(endpoint)}`);
  return address;
}

function statusIn({ status }: Reply): Status {
  assert(status, "the answer to a question about status holds one");
  return status;
}

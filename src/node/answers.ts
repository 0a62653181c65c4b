import { InvalidArgumentError, UnavailableError } from "../client/errors.js";
import type { Status } from "../client/types.js";
import { at } from "../common/assert.js";
import { quote } from "../common/text.js";
import type { Page, Question, Reply } from "../transport/client-frame.js";
import type { Driver } from "./driver.js";
import type { StreamLog } from "./stream-log.js";

/** How long a read waits for the stream. Clients ask again a little later than this. */
const HOLD_MS = 2000;

export interface Answering {
  readonly driver: Driver;
  readonly stream: StreamLog;
  status(): Status;
}

export async function answer(node: Answering, { read, status, hashAt, transferTo }: Question): Promise<Reply> {
  if (read) return { page: await readPage(node, read.from, read.wait) };
  if (status) return { status: node.status() };
  if (hashAt) return { hash: await readHash(node.stream, hashAt) };
  if (transferTo) return transferSpeaker(node, transferTo);
  throw new InvalidArgumentError("The node does not know this call; it may be older than the client");
}

async function readPage({ driver, stream }: Answering, from: number, wait: boolean): Promise<Page> {
  if (from < 1) throw new InvalidArgumentError("The stream starts at index 1");
  if (wait) await stream.reach(from, HOLD_MS);
  const { sites } = driver.replica.charter;
  const batches = (await stream.read(from)).map(({ index, site, batch: { timeMs, entries } }) => {
    return { index, site: at(sites, site).name, timeMs, entries };
  });
  return { batches, commitIndex: stream.lastIndex };
}

async function readHash(stream: StreamLog, index: number): Promise<string> {
  await stream.reach(index, HOLD_MS);
  const [commit] = await stream.read(index, 1);
  if (!commit) throw new UnavailableError(`The node's stream ends at ${stream.lastIndex}, before ${index}`);
  return Buffer.from(commit.hash).toString("hex");
}

function transferSpeaker(node: Answering, name: string): Reply {
  const status = node.status();
  const rank = status.nodes.findIndex((member) => member.name === name);
  if (rank < 0) throw new InvalidArgumentError(`Site ${status.site} has no node named ${quote(name)}`);
  if (!at(status.nodes, rank).up) throw new UnavailableError(`${name} is down, so it cannot speak`);
  node.driver.replica.transferSpeaker(rank);
  node.driver.poke();
  return { status };
}

import { serveBackup } from "../backup/serve.js";
import { InvalidArgumentError, UnavailableError } from "../client/errors.js";
import type { Status } from "../client/types.js";
import { quote } from "../common/text.js";
import { isBlank } from "../membership/charter.js";
import { MAX_RESULTS, type Page, type Query, type Question, type Reply } from "../transport/client-frame.js";
import { carryOut } from "./admin.js";
import type { Engine } from "./engine.js";
import { holdQuery } from "./held-queries.js";

/** How long a read waits for news. Clients ask again a little later than this. */
const HOLD_MS = 2000;
/** How long a call waits for the stream before the node forgets it. */
const PATIENCE_MS = 8000;

/** Resolves with nothing if the stream did not get far enough in time. */
export async function answer(engine: Engine, status: () => Status, question: Question): Promise<Reply | undefined> {
  const { read, query, resultsOf, previewOf, hashAt, digestAt, transferTo, order, backup } = question;
  if (question.status) return { status: status() };
  // An empty node would answer as if the stream were empty.
  if (isBlank(engine.replica.identity)) return undefined;
  // Its directory may be another cluster's, and its peers have not yet had the chance to say so.
  if (!engine.isReadable && !order && !transferTo && !(await engine.readable(PATIENCE_MS))) return undefined;
  if (read) return { page: await readPage(engine, read.from, read.wait) };
  if (query) return runQuery(engine, query);
  if (resultsOf) return findResults(engine, resultsOf.machine, resultsOf.indexes);
  if (previewOf) return { results: [(await engine.previews.resultOf(previewOf.machine, previewOf.seed)) ?? []].flat() };
  if (hashAt) return { hash: await readHash(engine, hashAt) };
  if (digestAt) return readDigests(engine, digestAt.index);
  if (transferTo) return transferSpeaker(engine, status(), transferTo);
  if (order) return carryOut(engine, status, order);
  if (backup) return serveBackup(engine, backup.fetch, backup.local);
  throw new InvalidArgumentError("The node does not know this call; it may be older than the client");
}

async function readPage(engine: Engine, from: number, wait: boolean): Promise<Page> {
  const { stream } = engine;
  if (wait) await stream.reach(from || stream.head.firstIndex, HOLD_MS);
  const { firstIndex } = stream.head;
  const batches = (await stream.read(from || firstIndex)).map(({ index, site, batch: { timeMs, entries } }) => {
    return { index, site: engine.siteNamed(site), timeMs, entries };
  });
  return { batches, firstIndex, commitIndex: stream.head.lastIndex };
}

async function runQuery(engine: Engine, query: Query) {
  const { machine, linearizable, atLeast = 0, waitFrom } = query;
  const { machines } = engine;
  const runner = machines.named(machine);
  const index = linearizable ? await engine.barrier(PATIENCE_MS) : atLeast;
  if (index === undefined || !(await runner.reach("applied", index, PATIENCE_MS))) return undefined;
  // Even a local read waits: an eviction may yet lose the history that made the copy.
  if (!machines.isConfirmed) await machines.confirmation(PATIENCE_MS);
  const request = waitFrom ? await holdQuery(engine, query, HOLD_MS) : query.request;
  // A snapshot can have moved the machine back in the meantime.
  return runner.read(async (space, applied) =>
    applied < index || !machines.isConfirmed
      ? undefined
      : { data: await runner.program.query(request, space), index: applied },
  );
}

async function findResults({ machines }: Engine, machine: string, indexes: readonly number[]) {
  const runner = machines.named(machine);
  if (indexes.length > MAX_RESULTS) throw new InvalidArgumentError(`Ask for at most ${MAX_RESULTS} results at a time`);
  const last = Math.max(0, ...indexes);
  if (!(await runner.reach("applied", last, PATIENCE_MS))) return undefined;
  await machines.confirmation(PATIENCE_MS);
  if (!machines.isConfirmed) return undefined;
  const recent = runner.results.recent(indexes);
  if (recent.length > 0) return { results: recent };
  return runner.read(async (space, applied) =>
    applied < last || !machines.isConfirmed ? undefined : { results: await runner.results.find(indexes, space) },
  );
}

async function readHash({ stream }: Engine, index: number): Promise<string> {
  await stream.reach(index, HOLD_MS);
  const { hash } = index === stream.head.lastIndex ? stream.head : ((await stream.read(index, 1))[0] ?? {});
  if (!hash) throw new UnavailableError(`The node's stream ends at ${stream.head.lastIndex}, before ${index}`);
  return Buffer.from(hash).toString("hex");
}

async function readDigests({ machines }: Engine, index: number): Promise<Reply> {
  if (!(await machines.confirmation(HOLD_MS))) throw new UnavailableError("The node's state is ahead of its stream");
  const digests = machines.runners.map(async (runner) => {
    return { machine: runner.program.name, digest: await runner.digestAt(index, HOLD_MS) };
  });
  return { digests: await Promise.all(digests) };
}

function transferSpeaker({ driver }: Engine, status: Status, name: string): Reply {
  const { seats } = driver.replica.site.nodes;
  const rank = seats.findIndex((seat) => seat.name === name && seat.role === "voter");
  if (rank < 0) throw new InvalidArgumentError(`Site ${status.site} has no voting node named ${quote(name)}`);
  if (!driver.replica.peers.mesh.isUp(rank)) throw new UnavailableError(`${name} is down, so it cannot speak`);
  driver.replica.transferSpeaker(rank);
  driver.poke();
  return { status };
}

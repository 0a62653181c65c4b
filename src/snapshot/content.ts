import { UnavailableError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import { bytesOf, type Key, numberAtEnd, numberKey } from "../state/keys.js";
import { keysOfGeneration, type Machines } from "../state/machines.js";
import type { Disk, DiskView } from "../storage/disk.js";
import { bodyOf, type KeyRange, keys } from "../storage/layout.js";
import { keysBetween } from "../storage/retention.js";
import { Store } from "../storage/store.js";
import type { StreamLog, StreamPoint } from "../storage/stream-log.js";
import { cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { type Chunk, type Fetch, HEADER_MARK, type SnapshotRecord, STREAM_MARK } from "./messages.js";
import { readImage } from "./site-image.js";

const PREPARE_MS = 30_000;
const CONFIRM_MS = 2000;
const CHECKPOINT_POLL_MS = 100;

export interface ContentParts {
  readonly log: Disk;
  readonly stream: StreamLog;
  readonly machines: Machines;
  readonly clock: Clock;
  siteName(): string;
  /** The latest branch of the stream that the machines' state is known to belong to. */
  branch(): number;
}

/** What one snapshot is read from. */
export interface Content {
  readonly state?: {
    readonly view: DiskView;
    readonly generation: Key;
    readonly branch: number;
    readonly point?: StreamPoint | undefined;
  };
  readonly stream?: { readonly view: DiskView; readonly ranges: readonly KeyRange[] };
  readonly header: Uint8Array;
}

export function prepareContent(parts: ContentParts, isInSite: boolean, fetch: Fetch): Promise<Content> {
  return fetch.withHistory ? everything(parts, isInSite, fetch.minIndex) : present(parts, isInSite, fetch);
}

/** The header is taken first, so the state is at least as new and the receiver is left with no gap. */
async function present(
  { log, stream, machines, siteName, branch }: ContentParts,
  isInSite: boolean,
  fetch: Fetch,
): Promise<Content> {
  let header: Uint8Array = new Uint8Array();
  let index = fetch.minIndex;
  if (fetch.withLog) {
    const view = log.view({ isLong: true });
    const image = await readImage(new Store(view)).finally(() => view.close());
    const { merger, wanCursor, membership } = image.checkpoint.summary;
    const donor = siteName();
    header = isInSite
      ? codecs.siteImage.encode(image)
      : codecs.leap.encode({ ...cutAt(merger, wanCursor), membership, donor });
    index = Math.max(index, merger.lastIndex);
  }
  if (fetch.haveIndex >= index && (await isOnCourse(fetch.havePoint, stream, machines))) return { header };

  const { generation } = machines;
  for (const runner of fetch.machines.map((name) => machines.named(name))) {
    // For a halted machine, `reach` throws with the reason.
    if ((runner.halted || !runner.hasGap) && (await runner.reach("durable", index, PREPARE_MS))) continue;
    throw new UnavailableError(`its machine ${runner.program.name} is behind index ${index}`);
  }
  // After a restart, the machines are ahead of the stream until the site log is replayed.
  const applied = () => Math.max(...machines.runners.map((runner) => runner.applied));
  if (!machines.awaitedPoint) await stream.reach(applied(), isInSite ? CONFIRM_MS : PREPARE_MS);
  if (generation !== machines.generation) throw new UnavailableError("it has just taken a snapshot itself");
  const isOwn = machines.isConfirmed && applied() <= stream.head.lastIndex;
  const point = isOwn ? { index: stream.head.lastIndex, hash: stream.head.hash } : machines.awaitedPoint;
  // The replay may need the receiver's vote. Inside a site that is safe without a point, as both follow one log.
  if (machines.standing === "refuted" || (!point && !isInSite)) throw new UnavailableError("it is catching up itself");
  return { header, state: { view: machines.disk.view({ isLong: true }), generation, branch: branch(), point } };
}

/** Whether a receiver's state belongs to the history that this node has, or is about to have. */
async function isOnCourse(point: StreamPoint | undefined, stream: StreamLog, machines: Machines): Promise<boolean> {
  const awaited = machines.standing === "unconfirmed" ? machines.awaitedPoint : undefined;
  return !point || (awaited && Buffer.compare(awaited.hash, point.hash) === 0) || stream.includes(point);
}

/** Here the state is taken first, and the stream that comes with it leads from there to the header. */
async function everything({ log, stream, machines, clock, branch }: ContentParts, isInSite: boolean, minIndex: number) {
  await machines.confirmation(CONFIRM_MS);
  if (!machines.isConfirmed) throw new UnavailableError("it is catching up itself");
  const { generation, durable } = machines;
  const state = { view: machines.disk.view({ isLong: true }), generation, branch: branch() };
  const index = Math.max(minIndex, stream.head.lastIndex, ...machines.runners.map(({ applied }) => applied));
  for (let waitedMs = 0; waitedMs < PREPARE_MS; waitedMs += CHECKPOINT_POLL_MS) {
    const view = log.view({ isLong: true });
    const image = await readImage(new Store(view), true);
    const { merger, wanCursor } = image.checkpoint.summary;
    const [start] = image.history?.marks ?? [];
    if (start && start.index <= durable && merger.lastIndex >= index) {
      const ranges = keysBetween("wan", start, { rounds: cutAt(merger, wanCursor).rounds, index: merger.lastIndex });
      return {
        state,
        stream: { view, ranges },
        header: codecs.siteImage.encode(isInSite ? image : { ...image, sessions: [] }),
      };
    }
    await view.close();
    if (!start || start.index > durable) break;
    await new Promise<void>((resolve) => clock.after(CHECKPOINT_POLL_MS, resolve));
  }
  await state.view.close();
  throw new UnavailableError("it is catching up itself");
}

/** About `chunkBytes` of the records after the key `after`. */
export async function chunkOf(
  content: Content,
  after: Key,
  chunkBytes: number,
): Promise<Pick<Chunk, "records" | "last">> {
  const records: SnapshotRecord[] = [];
  const inHeader = after.charCodeAt(0) === HEADER_MARK;
  let bytes = 0;
  for await (const batch of inHeader ? [] : recordsAfter(content, after)) {
    for (const record of batch) {
      records.push(record);
      bytes += record.key.length + record.value.length + 64;
      if (bytes >= chunkBytes) return { records };
    }
  }
  const { header } = content;
  const start = inHeader ? Math.min(numberAtEnd(after), header.length) : 0;
  const end = Math.min(header.length, start + chunkBytes);
  records.push({ key: bytesOf(String.fromCharCode(HEADER_MARK) + numberKey(end)), value: header.subarray(start, end) });
  return { records, last: end === header.length };
}

/** A damaged record stops this node instead of spreading. */
async function* recordsAfter({ state, stream }: Content, after: Key): AsyncGenerator<SnapshotRecord[]> {
  const inStream = after.charCodeAt(0) === STREAM_MARK;
  if (state && !inStream) {
    const { view, generation } = state;
    // The key of a single zero byte marks a generation as the fallback, and is no part of the state.
    const from = bytesOf(`${generation}${after || "\0"}\0`);
    for await (const batch of view.batches(from, keysOfGeneration(generation).to)) {
      yield batch.map(([key, value]) => ({ key: key.subarray(1), value: bodyOf(key, value) }));
    }
  }
  const next = inStream ? bytesOf(`${after.slice(1)}\0`) : keys.slot("wan", 0, 0);
  for (const { from, to } of stream?.ranges.filter((range) => next.compare(range.to) < 0) ?? []) {
    for await (const batch of stream?.view.batches(next.compare(from) > 0 ? next : from, to) ?? []) {
      yield batch.map(([key, value]) => ({
        key: Buffer.concat([Buffer.of(STREAM_MARK), key]),
        value: bodyOf(key, value),
      }));
    }
  }
}

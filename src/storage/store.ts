import { at } from "../common/assert.js";
import type { Identity } from "../membership/charter.js";
import { type Span, type Value, weight } from "../mencius/span.js";
import type { Cursor, StoredMember } from "../mencius/stored.js";
import { Lineage, type LineageState } from "../peers/lineage.js";
import type { StoredSite } from "../site/stored.js";
import type { Commit } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { demand } from "../transport/envelope.js";
import type { Level } from "../transport/peer-frame.js";
import type { DiskReader } from "./disk.js";
import { bodyOf, keys, numberOf } from "./layout.js";
import type { Retained } from "./retention.js";

export interface StoredNode {
  readonly identity: Identity;
  readonly lan: StoredMember;
  readonly lineage: LineageState;
  readonly site: StoredSite;
  readonly retained: Retained;
}

const END = Number.MAX_SAFE_INTEGER;

/** Reads a node's records. Anything damaged or missing throws `MalformedError`. */
export class Store {
  readonly disk: DiskReader;

  constructor(disk: DiskReader) {
    this.disk = disk;
  }

  async identity(): Promise<Identity | undefined> {
    const value = await this.disk.get(keys.identity);
    return value && codecs.identity.decode(bodyOf(keys.identity, value));
  }

  async load(): Promise<StoredNode> {
    const { member: state, serial } = codecs.votes.decode(await this.#require(keys.votes));
    const lineage = new Lineage(codecs.lineage.decode(await this.#require(keys.lineage)));
    lineage.advance(serial);
    const { cursor, summary } = codecs.checkpoint.decode(await this.#require(keys.checkpoint));
    const sessions = [];
    for await (const [key, value] of this.disk.scan(keys.session(""), keys.sessionsEnd)) {
      sessions.push(codecs.session.decode(bodyOf(key, value)));
    }
    const early = [];
    for (const { lane, round } of summary.merger.early) {
      early.push({ lane, round, data: await this.#require(keys.slot("wan", lane, round)) });
    }
    return {
      identity: codecs.identity.decode(await this.#require(keys.identity)),
      lineage,
      retained: codecs.retained.decode(await this.#require(keys.retained)),
      lan: { state, cursor, values: await this.#undelivered("lan", cursor) },
      site: { summary, sessions, early, wanValues: await this.#undelivered("wan", summary.wanCursor) },
    };
  }

  /** The values of a lane in [from, to), cut short after about `maxBytes`. */
  async readLane(level: Level, lane: number, from: number, to: number, maxBytes: number): Promise<Span> {
    const values: Value[] = [];
    let bytes = 0;
    for await (const [key, record] of this.disk.scan(keys.slot(level, lane, from), keys.slot(level, lane, to))) {
      const value = { round: numberOf(key), data: bodyOf(key, record) };
      if (bytes >= maxBytes) return { from, to: value.round, values };
      values.push(value);
      bytes += weight(value);
    }
    return { from, to, values };
  }

  /** About `maxBytes` of the stream, from the batch that holds index `from`, which must be on disk. */
  async readStream(from: number, maxBytes: number): Promise<Commit[]> {
    const commits: Commit[] = [];
    let next = from;
    let bytes = 0;
    for await (const [key, record] of this.disk.scan(keys.placed(from), keys.placed(END))) {
      const { index, count, site, round, hash } = codecs.placed.decode(bodyOf(key, record));
      demand(index <= next, `entry ${next} is missing`);
      const data = await this.#require(keys.slot("wan", site, round));
      commits.push({ index, count, site, round, hash, batch: codecs.streamBatch.decode(data) });
      next = index + count;
      bytes += weight({ round, data });
      if (bytes >= maxBytes) break;
    }
    demand(commits.length > 0, `entry ${from} is missing`);
    return commits;
  }

  #undelivered(level: Level, { rounds }: Cursor): Promise<(readonly Value[])[]> {
    const read = async (lane: number) => (await this.readLane(level, lane, at(rounds, lane), END, Infinity)).values;
    return Promise.all(rounds.map((_, lane) => read(lane)));
  }

  async #require(key: Buffer): Promise<Buffer> {
    const value = await this.disk.get(key);
    demand(value, `record ${key.toString("hex")} is missing`);
    return bodyOf(key, value);
  }
}

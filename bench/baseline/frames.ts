// The baseline's messages. Each is a fixed header of numbers, and then payload bytes that nobody parses.

export const SITES = 3;

export const Kind = {
  /** From a client to its speaker: some appends. */
  request: 0,
  /** Back to the client, once they have their place. */
  answer: 1,
  /** From a speaker to the other nodes of its site: something to store. */
  batch: 2,
  /** Back to the speaker, once that is synced. */
  stored: 3,
  /** From a speaker to the other sites: a skip, its votes, and perhaps a value. */
  progress: 4,
} as const;

export type Kind = (typeof Kind)[keyof typeof Kind];

const NUMBER_BYTES = 8;
const [KIND, SEQUENCE, SITE, FIRST_VOTE] = [0, 1, 2, 3];
export const HEADER_BYTES = (FIRST_VOTE + SITES) * NUMBER_BYTES;

const read = (frame: Buffer, field: number) => frame.readDoubleBE(field * NUMBER_BYTES);

function encode(fields: readonly number[], payloads: readonly Buffer[]): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES).fill(0);
  for (const [field, value] of fields.entries()) header.writeDoubleBE(value, field * NUMBER_BYTES);
  return payloads.length === 0 ? header : Buffer.concat([header, ...payloads]);
}

/** `sequence` numbers a request or a batch, and its reply repeats it. */
export function frameOf(kind: Kind, sequence: number, payloads: readonly Buffer[] = []): Buffer {
  return encode([kind, sequence], payloads);
}

/** The site has used or skipped all its rounds up to `round`, and has stored each site's values up to `votes`. */
export function progressFrame(site: number, round: number, votes: readonly number[], value: readonly Buffer[]): Buffer {
  return encode([Kind.progress, round, site, ...votes], value);
}

export const kindOf = (frame: Buffer) => read(frame, KIND) as Kind;
/** In a progress frame, this is the round. */
export const sequenceOf = (frame: Buffer) => read(frame, SEQUENCE);
export const siteOf = (frame: Buffer) => read(frame, SITE);
export const voteOf = (frame: Buffer, site: number) => read(frame, FIRST_VOTE + site);
export const hasPayload = (frame: Buffer) => frame.length > HEADER_BYTES;

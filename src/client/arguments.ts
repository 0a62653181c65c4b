import { quote } from "../common/text.js";
import { isTopic, MAX_TOPIC_BYTES, MAX_TOPICS } from "../transport/client-frame.js";
import { InvalidArgumentError } from "./errors.js";

/** A copy, so that the caller may reuse its buffer at once. */
export function toBytes(data: unknown, what: string): Buffer {
  if (typeof data === "string") return Buffer.from(data);
  if (data instanceof Uint8Array) return Buffer.from(data);
  throw new InvalidArgumentError(
    `${what} must be a string or a Uint8Array, not ${data === null ? "null" : typeof data}`,
  );
}

export function checkTopics(topics: readonly string[] | undefined): string[] | undefined {
  if (topics === undefined) return undefined;
  if (!Array.isArray(topics) || topics.length > MAX_TOPICS) {
    throw new InvalidArgumentError(`topics must be a list of up to ${MAX_TOPICS} names`);
  }
  for (const topic of topics) {
    if (!isTopic(topic))
      throw new InvalidArgumentError(`A topic is text of 1 to ${MAX_TOPIC_BYTES} bytes, not ${quote(topic)}`);
  }
  return [...new Set(topics)];
}

export function checkWhole(value: unknown, name: string, min: number): number {
  if (Number.isSafeInteger(value) && (value as number) >= min) return value as number;
  throw new InvalidArgumentError(`${name} must be a whole number, ${min} or more`);
}

/** For an option that goes on the wire as 0 when it is left out. */
export function optionalWhole(value: unknown, name: string): number {
  return value === undefined ? 0 : checkWhole(value, name, 1);
}

/** Returns the fields that have a value. */
export function onlyFields(value: unknown, known: readonly string[], what: string): string[] {
  if (typeof value !== "object" || value === null) throw new InvalidArgumentError(`${what} must be an object`);
  const given = Object.keys(value).filter((field) => value[field as keyof typeof value] !== undefined);
  const unknown = given.find((field) => !known.includes(field));
  if (unknown) throw new InvalidArgumentError(`${what} has no field ${quote(unknown)}; use ${known.join(", ")}`);
  return given;
}

import { isUtf8 } from "node:buffer";
import { InvalidArgumentError } from "../client/errors.js";
import { fromBase64 } from "../client/kv-json.js";
import { quote } from "../common/text.js";

/** A URL's parameters. `URLSearchParams` would turn bytes that are not UTF-8 into U+FFFD, and so into another key. */
export class Query {
  readonly #values = new Map<string, Buffer[]>();

  /** Refuses any name but the `known` ones, as a misspelt bound would widen a delete. */
  constructor(target: string, known: readonly string[]) {
    const mark = target.indexOf("?");
    for (const pair of mark < 0 ? [] : target.slice(mark + 1).split("&")) {
      if (!pair) continue;
      const [name = "", ...rest] = pair.split("=");
      if (!known.includes(name)) {
        throw new InvalidArgumentError(
          `No parameter is named ${quote(name)}; this route takes ${known.join(", ") || "none"}`,
        );
      }
      const values = this.#values.get(name) ?? [];
      values.push(decode(name, rest.join("=")));
      this.#values.set(name, values);
    }
  }

  texts(name: string): string[] {
    return (this.#values.get(name) ?? []).map((value) => textOf(name, value));
  }

  text(name: string): string | undefined {
    const value = this.#one(name);
    return value && textOf(name, value);
  }

  /** Given as `name` or as `nameBase64`. */
  bytes(name: string): Buffer | undefined {
    const [plain, encoded] = [this.#one(name), this.text(`${name}Base64`)];
    if (encoded === undefined) return plain;
    if (plain) throw new InvalidArgumentError(`Give ${name} or ${name}Base64, not both`);
    // An unescaped "+" has become a space by now.
    return fromBase64(`${name}Base64`, encoded.replaceAll(" ", "+"));
  }

  whole(name: string, min: number, max?: number): number | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : wholeNumber(name, text, min, max);
  }

  flag(name: string): boolean {
    return this.choice(name, ["true", "false"]) === "true";
  }

  choice<T extends string>(name: string, choices: readonly T[]): T | undefined {
    const text = this.text(name);
    const found = choices.find((choice) => choice === text);
    if (text === found) return found;
    throw new InvalidArgumentError(`${name} must be ${choices.join(" or ")}, not ${quote(text)}`);
  }

  #one(name: string): Buffer | undefined {
    const [value, second] = this.#values.get(name) ?? [];
    if (second) throw new InvalidArgumentError(`${name} is given more than once`);
    return value;
  }
}

export function required<T>(name: string, value: T | undefined): T {
  if (value === undefined) throw new InvalidArgumentError(`The parameter ${name} is missing`);
  return value;
}

export function wholeNumber(name: string, text: string, min: number, max?: number): number {
  const value = /^\d{1,15}$/.test(text) ? Number(text) : Number.NaN;
  if (value >= min && value <= (max ?? Infinity)) return value;
  const range = max === undefined ? `${min} or more` : `from ${min} to ${max}`;
  throw new InvalidArgumentError(`${name} must be a whole number, ${range}, not ${quote(text)}`);
}

/** Takes either alphabet, padded or not. `Buffer.from` alone would skip whatever it cannot read. */
function decode(name: string, escaped: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(escaped)) throw new InvalidArgumentError(`${name} has a stray "%"; write it as %25`);
  const byteOf = (_: string, hex: string) => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(escaped.replaceAll("+", " ").replace(/%([\da-f]{2})/gi, byteOf), "latin1");
}

function textOf(name: string, value: Buffer): string {
  if (!isUtf8(value)) throw new InvalidArgumentError(`${name} is not UTF-8`);
  return value.toString();
}

import { type Address, parseAddress } from "../common/address.js";
import { GiB, KiB, MiB } from "../common/units.js";

/** Turns what a user wrote into a value, or throws what it must be. convict's own coercion reads "10s" as 10. */
export type Format<T> = (written: unknown) => T;

const DURATION_UNITS = { "": 1, ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };
const SIZE_UNITS = { "": 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9, tb: 1e12, kib: KiB, mib: MiB, gib: GiB, tib: KiB * GiB };

function textOf(written: unknown): string {
  return ["string", "number", "boolean"].includes(typeof written) ? String(written).trim() : "";
}

function quantity(units: Record<string, number>, min: number, max: number, expected: string): Format<number> {
  const scales = new Map(Object.entries(units));
  return (written) => {
    const [, digits, unit = ""] =
      /^(\d[\d_]*(?:\.\d+)?(?:e\+?\d+)?)\s*([a-z]*)$/.exec(textOf(written).toLowerCase()) ?? [];
    if (unit === "" && /^\d{1,3}\.\d{3}$/.test(digits ?? "")) throw new Error("must have no thousands separator");
    const exact = Number(digits?.replaceAll("_", "")) * (scales.get(unit) ?? Number.NaN);
    const value = unit === "" ? exact : Math.round(exact);
    if (!Number.isInteger(value) || value < min || value > max) throw new Error(`must be ${expected}`);
    return value;
  };
}

export function milliseconds(min: number, max: number): Format<number> {
  return quantity(DURATION_UNITS, min, max, `a duration from ${min} to ${max} ms, such as 200, 200ms or 2s`);
}

export function bytes(min: number, max: number): Format<number> {
  return quantity(SIZE_UNITS, min, max, `a size from ${min} to ${max} bytes, such as 1048576, 500MB or 1GiB`);
}

export function count(min: number, max: number): Format<number> {
  return quantity({ "": 1 }, min, max, `a whole number from ${min} to ${max}`);
}

export const flag: Format<boolean> = (written) => {
  const text = textOf(written).toLowerCase();
  if (!["true", "yes", "on", "false", "no", "off"].includes(text)) throw new Error("must be true or false");
  return ["true", "yes", "on"].includes(text);
};

export const path: Format<string> = (written) => {
  if (!textOf(written)) throw new Error("must be a path");
  return textOf(written);
};

export function oneOf<T extends string>(...choices: T[]): Format<T> {
  return (written) => {
    const choice = choices.find((candidate) => candidate === textOf(written).toLowerCase());
    if (!choice) throw new Error(`must be one of ${choices.join(", ")}`);
    return choice;
  };
}

export const name: Format<string> = (written) => {
  // Editors differ in how they store an accent, and every node must read the same name.
  const text = textOf(written).normalize("NFC");
  if (!/^[\p{L}\p{N}][\p{L}\p{M}\p{N}._-]{0,62}$/u.test(text)) {
    throw new Error('must be a name of up to 63 letters, digits, ".", "_" and "-", starting with a letter or digit');
  }
  return text;
};

export const address: Format<Address> = (written) => {
  const parsed = parseAddress(textOf(written));
  if (!parsed) throw new Error('must be host:port, such as 10.0.0.1:7100 or "[::1]:7100"');
  return parsed;
};

export function list(of: string, max: number): Format<unknown[]> {
  return (written) => {
    if (!Array.isArray(written) || written.length < 1 || written.length > max) {
      throw new Error(`must be a list of 1 to ${max} ${of}`);
    }
    return written;
  };
}

import { isUtf8 } from "node:buffer";

/** Shows control and direction characters as escapes, so that users' text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === "\t" ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A value from a user, made short and safe for an error message. */
export function quote(value: unknown): string {
  const text = printable(jsonOf(value));
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}

function jsonOf(value: unknown): string {
  try {
    return JSON.stringify(value) ?? String(value);
  } catch {
    // A big integer has no JSON, and nor has a value that contains itself or is nested without end.
    return typeof value === "object" ? "a deeply nested value" : String(value);
  }
}

/** Replaces lone surrogates, which protobufjs would write as bytes that it then refuses to read. */
export function wellFormed(text: unknown): string {
  return Buffer.from(String(text)).toString();
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Tells UTF-8 from UTF-16, with or without a byte-order mark. */
export function encodingOf([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return (first === 0xff && second === 0xfe) || second === 0 ? "utf-16le" : "utf-8";
}

/** The text that a user saved. Bytes that are not valid in its encoding become U+FFFD. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** A JSON field for users' bytes: `name` if they are text, else `nameBase64`. */
export function jsonBytes(name: string, data: Uint8Array): Record<string, string> {
  const bytes = Buffer.from(data);
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString("base64") };
}

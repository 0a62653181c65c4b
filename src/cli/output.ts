import { once } from "node:events";
import { printable } from "../common/text.js";

const CHUNK_BYTES = 64 * 1024;

/** Standard output for many small writes: gathers them, and makes the writer wait for a slow reader. */
export class Output {
  #parts: Uint8Array[] = [];
  #bytes = 0;

  async write(...parts: (string | Uint8Array)[]): Promise<void> {
    if (this.#parts.length === 0) setImmediate(() => this.flush());
    for (const part of parts) {
      this.#parts.push(typeof part === "string" ? Buffer.from(part) : part);
      this.#bytes += part.length;
    }
    if (this.#bytes >= CHUNK_BYTES) this.flush();
    if (process.stdout.writableNeedDrain) await once(process.stdout, "drain");
  }

  flush(): void {
    if (this.#parts.length > 0) process.stdout.write(Buffer.concat(this.#parts));
    this.#parts = [];
    this.#bytes = 0;
  }
}

/** Users' bytes as they are for a pipe, and as harmless text for a terminal. */
export function shown(data: Uint8Array): string | Uint8Array {
  return process.stdout.isTTY ? printable(Buffer.from(data).toString()) : data;
}

/** Prints a line of the result, which may repeat a user's text. */
export function say(line: string): void {
  console.log(printable(line));
}

/** The same on standard error. */
export function remark(line: string): void {
  console.error(printable(line));
}

/** JSON leaves some control characters unescaped. Escaping them too keeps the same value. */
export function jsonLine(value: unknown): string {
  return `${printable(JSON.stringify(value))}\n`;
}

export function table(rows: readonly (readonly (string | number)[])[]): string {
  const width = (column: number) => Math.max(...rows.map((row) => String(row[column] ?? "").length));
  const line = (row: readonly (string | number)[]) => row.map((cell, column) => String(cell).padEnd(width(column)));
  return rows.map((row) => printable(line(row).join("  ").trimEnd())).join("\n");
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

/** Returns a function that shows a line on standard error if it is new, at most once a second. */
export function progressLine(): (line: string) => void {
  let last = { line: "", atMs: -Infinity };
  return (line) => {
    if (line === last.line || performance.now() - last.atMs < 1000) return;
    last = { line, atMs: performance.now() };
    remark(line);
  };
}

import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const src = new URL("../../src/", import.meta.url);
const PURE = ["mencius", "membership", "peers", "site", "wan", "stream"]
  .flatMap((folder) => readdirSync(new URL(folder, src)).map((file) => `${folder}/${file}`))
  .concat(
    "node/replica.ts",
    "node/envoy.ts",
    "node/proposer.ts",
    "node/driver.ts",
    "node/reception.ts",
    "storage/journal.ts",
    "client/appender.ts",
  );

test("protocol code does no I/O, and reads no clock or random source", () => {
  const impure =
    /from "(node:(?!crypto)|zeromq|classic-level|pino)|\b(Date|performance|process)\.|Math\.random|setTimeout/;
  expect(PURE.length).toBeGreaterThan(20);
  expect(PURE.filter((file) => impure.test(readFileSync(new URL(file, src), "utf8")))).toEqual([]);
});

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { floorsOf } from "../../src/bench/floors.js";
import { readSheet } from "../../src/bench/sheet-file.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { mencius } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

async function read(name: string, content: string | Buffer) {
  const file = join(scratch(), name);
  writeFileSync(file, content);
  return (await readSheet(file)).table();
}

test("the floors for three sites are the design's, and a leader is best placed at va", () => {
  expect(floorsOf(3, regionRttMs)).toMatchObject({
    majority: [85, 83, 101],
    origin: [85, 50.5, 85],
    singleLeader: { leader: 1, latencyMs: [166, 83, 184] },
  });
});

test("a majority of two sites is both, and one site waits for nobody", () => {
  expect(floorsOf(2, () => 100)).toMatchObject({ majority: [100, 100], origin: [50, 50] });
  expect(floorsOf(1, () => 100)).toMatchObject({ majority: [0], origin: [0] });
});

test("the command gives the design's floors for five sites from the sample table", async () => {
  const { stdout } = await mencius(["plan", "bench/round-trips.csv", "--sites", "ca,va,ir,jp,sg", "--json"]);
  expect(JSON.parse(stdout)).toMatchObject({
    majority: { latencyMs: [135.5, 135.5, 170.5, 148, 171] },
    origin: { latencyMs: [85.5, 127, 140, 140, 127] },
  });
});

test.each([
  ["upper.csv", "site,va,ir\nca,83,170.5\nva,,101\n"],
  ["lower.csv", ",ca,va\nca\nva,83\nir,170.5,101"],
  ["zeros.csv", ",ca,va,ir\nca,0,83,170.5\nva,0,0,101\nir,0,0,0"],
  ["uneven.csv", "ca,va,ir\nca,2,82,170.5\nVA,84,-,101\nir,170.5,101,1"],
  ["list.csv", "from,to,rtt\nca,va,83 ms\nca,ir,0.1705s\nir,va,101"],
  ["excel.csv", "\ufeffsep=;\r\nRound trips;;\r\n;;\r\n;va;ir\r\nca;83;170,5\r\nva;;101\r\n"],
  ["unicode.txt", Buffer.from("\ufeff\tva\tir\r\nca\t83\t170.5\r\nva\t\t101\r\n", "utf16le")],
  ["map.yaml", "ca: { va: 83 ms, ir: 170.5 }\nva:\n  ir: 101\nir:\n"],
])("%s is read as the same table", async (name, content) => {
  expect(await read(name, content)).toEqual({
    sites: ["ca", "va", "ir"],
    rttMs: [
      [0, 83, 170.5],
      [83, 0, 101],
      [170.5, 101, 0],
    ],
  });
});

test.each([
  ["t.csv", ",va,ir\nca,83,fast\nva,,101", /t.csv:2, column 3: "fast" is not a round trip/],
  ["t.csv", ",va,ir\nca,83,170\nva,101", /no round trip between "va" and "ir"/],
  ["t.csv", ";va\nca;1,234", /:2, column 2: "1,234" is ambiguous/],
  ["t.csv", ",va\nca,83,5", /:2, column 3: "5" is under no site's name/],
  ["t.csv", "ca,va,83\nca,va,38", /:2, column 3: ca to va was already given/],
  ["t.csv", "0,83,170\n83,0,101\n170,101,0", /first row must name the sites/],
  ["t.csv", Buffer.from(",va\nzürich,83", "latin1"), /t.csv:2: not text in UTF-8/],
  ["t.csv", "", /no table/],
  ["t.csv", "ca,va,83\nva,ca,830", /:2, column 3: va to ca is 830 ms, but the other direction is 83 ms .*:1, column 3/],
  ["t.yaml", "ca: { va: 83 }\nva: { ca: 8.3 }", /t.yaml:2:7: va to ca is 8.3 ms, but/],
  ["t.csv", ",ca,va\nca,0,83\nva,83,0\nTotal,83,83", /:4, column 1: "Total" looks like a summary/],
  ["t.csv", ",ca,va\nca\nva,83\nAverage:,83,83", /:4, column 1: "Average:" looks like a summary/],
  ["t.csv", ",ca,va\nca,0,83\nva,83,0\n合計,83,83", /:4, column 1: "合計" has a row but no column/],
  ["t.csv", ",ca,va,all\nca,0,83,83\nva,83,0,83", /:1, column 4: "all" has a column but no row/],
  ["t.csv", ",ca,va,ir\nca,2,83,170\nva,83,1,101\nirr,170,101,2", /:4, column 1: "irr" has a row but no column/],
  ["t.csv", ",ca,va\nca,0,83\nvaa,83,0", /:3, column 3: "vaa" is 0 ms from "va"/],
  ["t.yaml", "ca: { ca: 0, va: 83 }\nvaa: { ca: 83, va: 0 }", /"vaa" is 0 ms from "va"/],
  ["t.csv", "ca,va,83\nca,ir,170\nva,irr,101", /:3, column 3: no round trip between "ca" and "irr".* misspelt/],
  ["t.csv", "from,to,rtt,note\nca,va,83,x\nva,ca,83,x", /:2, column 2: a list must have exactly three columns/],
  ["t.json", "[".repeat(20_000), /t.json:1: lists and mappings are nested too deeply/],
  ["t.yaml", "ca:\n  va: -83", /t.yaml:2:3: "-83" is not a round trip/],
  ["t.yaml", "ca: [83]", /t.yaml:1:1: expected each site/],
])("a bad table is refused with its place (%#)", async (name, content, message) => {
  await expect(read(name, content)).rejects.toThrow(message);
});

test("a name that is in doubt can be chosen, or left out", async () => {
  const file = join(scratch(), "t.csv");
  writeFileSync(file, ",ca,max\nca,0,83\nmax,83,0\nTotal,83,83");
  expect((await readSheet(file)).table(["ca", "max"]).rttMs[0]).toEqual([0, 83]);
});

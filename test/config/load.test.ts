import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { loadConfig } from "../../src/config/load.js";
import { scratch } from "../support/scratch.js";

const YAML = `cluster: shop
sites:
  - name: ca
    nodes:
      - name: ca-1
        lan: 127.0.0.1:7100
        wan: 127.0.0.1:7101
        client: "[::1]:7102"
`;
const JSON_TEXT = JSON.stringify(parse(YAML), null, "\t");

function load(content: string | Buffer) {
  const file = join(scratch(), "c.yaml");
  writeFileSync(file, content);
  return loadConfig(file);
}

test("only the cluster and its sites are required", async () => {
  expect(await load(YAML)).toMatchObject({
    cluster: "shop",
    sites: [{ name: "ca", nodes: [{ name: "ca-1", client: { host: "::1", port: 7102 }, http: null }] }],
    wan: { commit: "majority", rounds: "clock" },
    limits: { entryBytes: 1_048_576 },
    retention: { bytes: 1_073_741_824 },
  });
});

test.each([
  ["with a byte order mark", `\ufeff${YAML}`],
  ["with CRLF", YAML.replaceAll("\n", "\r\n")],
  ["in UTF-16LE", Buffer.from(`\ufeff${YAML}`, "utf16le")],
  ["in UTF-16BE", Buffer.from(`\ufeff${YAML}`, "utf16le").swap16()],
  ["with an empty section", `${YAML}wan:\n  # nothing yet\n`],
  ["with no-break spaces", YAML.replaceAll(" ", "\u00a0")],
  ["with a comment in a legacy code page", Buffer.from(`# Zürich\n${YAML}`, "latin1")],
  ["as JSON", JSON_TEXT],
  ["as JSON with comments and a trailing comma", `// ours\n${JSON_TEXT.replace(/\n}$/, ", /* end */ }")}`],
])("a file saved %s gives the same result", async (_, content) => {
  expect(await load(content)).toEqual(await load(YAML));
});

test("values may be quoted, capitalised, or have units", async () => {
  const text = `${YAML}wan: {commit: Origin, timeoutMs: 1.5s, tickMs: "5"}\nretention: {bytes: 2 GiB}\n`;
  expect(await load(text.replace("shop", "007"))).toMatchObject({
    cluster: "007",
    wan: { commit: "origin", timeoutMs: 1500, tickMs: 5 },
    retention: { bytes: 2 ** 31 },
  });
});

test("a name is the same however its accents are stored", async () => {
  expect((await load(YAML.replace("shop", "zu\u0308rich"))).cluster).toBe("z\u00fcrich");
  expect((await load(YAML.replace("shop", "मुंबई"))).cluster).toBe("मुंबई");
});

test("nodes may share a bind address, even on loopback", async () => {
  const node = (name: string) => {
    return { name, lan: `${name}:1`, wan: `${name}:2`, client: `${name}:3`, bind: { client: "127.0.0.1:3" } };
  };
  const { sites } = await loadConfig({ cluster: "shop", sites: [{ name: "ca", nodes: [node("a"), node("b")] }] });
  expect(sites[0].nodes.map(({ bind }) => bind.client.host)).toEqual(["127.0.0.1", "127.0.0.1"]);
});

test.each([
  [`${YAML}wan:\n  comit: origin`, "c.yaml:10:3: wan.comit is not a setting; did you mean commit?"],
  [`${YAML}wan:\n  commit: all`, 'c.yaml:10:3: wan.commit must be one of majority, origin, not "all"'],
  [`${YAML}wan: origin`, "c.yaml:9:1: wan must be a mapping"],
  [`${YAML}lan: {timeoutMs: 10 parsecs}`, "lan.timeoutMs must be a duration"],
  [`${YAML}lan: {timeoutMs: 60}`, "lan.timeoutMs must be at least twice lan.heartbeatMs"],
  [`${YAML}limits: {entryBytes: 1GiB}`, "limits.entryBytes must be a size from 1 to 8388608"],
  [`${YAML}cluster: again`, "c.yaml:9:1: Map keys must be unique"],
  [YAML.replace(":7101", ""), "c.yaml:7:9: sites[0].nodes[0].wan must be host:port"],
  [YAML.replace("7101", "7100"), "sites[0].nodes[0].wan repeats the address 127.0.0.1:7100 of sites[0].nodes[0].lan"],
  [YAML.replace("lan:", "lna:"), "c.yaml:5:9: sites[0].nodes[0].lan is missing"],
  [YAML + YAML.slice(YAML.indexOf("  - name")), "sites[1].nodes[0].name repeats the node name ca-1"],
  ["cluster: shop\nsites: []", "sites must be a list of 1 to 32 sites"],
  [`${YAML}wan: ${"[".repeat(20_000)}${"]".repeat(20_000)}`, "c.yaml:9: lists and mappings are nested too deeply"],
  [`${"- ".repeat(20_000)}x`, "c.yaml:1: lists and mappings are nested too deeply"],
  [`${YAML}wan: &loop [*loop]`, "c.yaml:9:1: wan must be a mapping"],
  ["- shop", "the top level must be a mapping"],
  ["\n", "c.yaml: the file is empty"],
  [`\`\`\`yaml\n${YAML}\`\`\`\n`, "c.yaml:1:1: remove this Markdown fence"],
  [Buffer.from(`${YAML}security: {directory: clés}`, "latin1"), "c.yaml:9:23: this text is not valid UTF-8"],
  [`${YAML}limits: {connections: 4.000}`, "limits.connections must have no thousands separator"],
  [`${YAML}        bind: {wan: "0.0.0.0:7100"}`, "c.yaml:9:16: sites[0].nodes[0].bind.wan listens on port 7100"],
  [`${YAML}        bind: {lan: "127.0.0.1:7101"}`, "nodes[0].wan listens on port 7101, which this node's lan"],
])("a mistake is named with its place (%#)", async (content, message) => {
  await expect(load(content)).rejects.toMatchObject({
    code: "INVALID_CONFIG",
    message: expect.stringContaining(message),
  });
});

test("a file that is far too large is refused before it is parsed", async () => {
  await expect(load(Buffer.alloc(17 * 2 ** 20, "#"))).rejects.toThrow("larger than 16 MiB");
});

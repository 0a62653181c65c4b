import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { paths, readKeyText } from "../../src/security/files.js";
import { embedded } from "../support/embedded.js";
import { launch, mencius } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

async function oneNode(settings = {}) {
  const cluster = await embedded([1], settings);
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  const { client } = cluster.node("a1");
  const valueAt = async (key) => Buffer.from((await client.kv.get(key)).value).toString();
  // Only a shell can pass an argument that is not UTF-8, or a directory as standard input.
  const inShell = (words: string) =>
    new Promise((resolve) => {
      const args = ["-c", `exec "$0" "$1" ${words}`, process.execPath, CLI];
      execFile("sh", args, { env: { ...process.env, ...env }, cwd: scratch() }, (error, stdout, stderr) =>
        resolve({ status: error?.code ?? 0, stdout, stderr }),
      );
    });
  return { client, env, valueAt, inShell };
}

const refusal = (status, text) => ({ status, stdout: "", stderr: expect.stringContaining(text) });
const putting = (key, value) => JSON.stringify({ success: [{ put: key, value }] }, null, 1);

test("kv txn stores the text that was saved, or says what is wrong with it", async () => {
  const { client, env, valueAt } = await oneNode();
  const txn = (input) => mencius(["kv", "txn"], { input, env });
  expect(await txn(Buffer.from(putting("k", "café"), "latin1"))).toMatchObject(refusal(2, "not valid UTF-8 in line 5"));
  expect(await txn('{"success":[{"put":"k","value":"1"}],\n"success":[]}')).toMatchObject(
    refusal(2, 'repeats the field "success" in line 2'),
  );
  expect(await client.kv.get("k")).toBeUndefined();
  expect(await txn(Buffer.from(`\ufeff${putting("k", "café \ufffd")}`, "utf16le"))).toMatchObject({ status: 0 });
  expect(await valueAt("k")).toBe("café \ufffd");
});

test("an argument that is not UTF-8 is refused, and a U+FFFD that was meant is not", async () => {
  const { client, inShell, valueAt } = await oneNode();
  expect(await inShell(`kv put k "$(printf 'caf\\351')"`)).toMatchObject(refusal(2, "is not valid UTF-8"));
  expect(await client.kv.get("k")).toBeUndefined();
  if (process.platform !== "linux") return;
  expect(await inShell("kv put k caf\ufffd")).toMatchObject({ status: 0 });
  expect(await valueAt("k")).toBe("caf\ufffd");
});

test("kv put refuses a value that is too large without waiting for its end", async () => {
  const { env } = await oneNode({ limits: { entryBytes: 1000 } });
  const { child, done } = launch([CLI, "kv", "put", "k"], env);
  child.stdin.write(Buffer.alloc(1001));
  expect(await done).toMatchObject(refusal(1, "the limit is 1000 bytes"));
});

test("input that would be stored as something else is refused, as is a backup to standard output", async () => {
  const { client, env, inShell } = await oneNode();
  const input = Buffer.from("\ufeffone\r\ntwo\r\n", "utf16le");
  expect(await mencius(["append"], { input, env })).toMatchObject(refusal(1, "Line 1: the input is UTF-16"));
  expect(await inShell("kv put k < .")).toMatchObject(refusal(2, "Standard input is a directory"));
  expect(await inShell("backup -")).toMatchObject(refusal(2, "cannot go to standard output"));
  expect((await client.status()).commitIndex).toBe(0);
});

test("messages show the control characters in a user's text as escapes", async () => {
  const text = "x\x1b[2J\ny";
  const config = join(scratch(), text);
  writeFileSync(config, readFileSync("config/one-site.yaml"));
  for (const args of [[text], ["kv", "get", "k", "--revision", text], ["config", "check", "--config", config]]) {
    const { stdout, stderr } = await mencius(args);
    expect(stdout + stderr).toContain("x\\u001b[2J\\u000ay");
    expect(stdout + stderr).not.toContain("\x1b");
  }
  expect((await mencius(["apend"])).stderr).toBe("error: unknown command 'apend'\n(Did you mean append?)\n");
});

test("certificates that were saved on Windows are read as keygen wrote them", () => {
  const file = paths.authorities(scratch());
  const pem = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
  writeFileSync(file, `\ufeff${pem.replaceAll("\n", "\r\n")}`);
  expect(readKeyText(file)).toBe(pem);
});

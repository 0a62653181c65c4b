import { execFile } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { loadConfig } from "../../src/config/load.js";
import { CLI } from "../../src/dev/local-node.js";
import { connect } from "../../src/index.js";
import { scratch } from "../support/scratch.js";
import { machineFor } from "./machine.js";
import { runTool } from "./tools.js";

const read = (file: string) => readFileSync(join("deploy", file), "utf8");
const compose = parse(read("docker/compose.yaml"), { merge: true });
const pod = parse(read("kubernetes/region/statefulset.yaml")).spec.template.spec;

test("Compose has a service, a volume and a founding step for each node", async () => {
  const nodes = (await loadConfig("deploy/docker/cluster.yaml")).sites.flatMap((site) => site.nodes);
  for (const { name, lan, wan, client, http } of nodes) {
    expect([lan, wan, client, http].map(({ host }) => host)).toEqual([name, name, name, name]);
    expect(compose.services[name].command).toMatch(new RegExp(`^serve .*--node ${name} `));
    expect(compose.services[name].volumes).toContain(`${name}:/var/lib/mencius`);
    expect(compose.volumes).toHaveProperty(name);
  }
  expect(read("docker/found.sh")).toContain(`in ${nodes.map(({ name }) => name).join(" ")};`);
});

test("each StatefulSet runs the nodes of its site, under their addresses and with only their keys", async (context) => {
  const { status, stdout } = runTool(context, "kubectl", ["kustomize", "deploy/kubernetes"]);
  expect(status).toBe(0);
  const sets = parseAllDocuments(stdout)
    .map((document) => document.toJS())
    .filter(({ kind }) => kind === "StatefulSet");
  for (const { name, nodes } of (await loadConfig("deploy/kubernetes/cluster.yaml")).sites) {
    const { metadata, spec } = sets.find((set) => set.metadata.name === `mencius-${name}`);
    const pods = Array.from({ length: spec.replicas }, (_, ordinal) => `${metadata.name}-${ordinal}`);
    expect(nodes.map((node) => [node.name, node.wan.host])).toEqual(
      pods.map((each) => [each, `${each}.${spec.serviceName}.${metadata.namespace}.svc.cluster.local`]),
    );
    const { secret } = spec.template.spec.volumes.find((volume) => volume.name === "keys");
    expect(secret.defaultMode & 0o007).toBe(0);
    expect(secret.items.map(({ path }) => path)).toEqual([
      "trust.json",
      ...pods.flatMap((each) => ["json", "crt", "key"].map((ending) => `nodes/${each}.${ending}`)),
    ]);
  }
});

test("a pod waits on an empty volume until found.sh has run, and never after", async () => {
  const NODE = "mencius-ca-0";
  const { rooted, run, target } = await machineFor(NODE);
  // Stand-ins: this kubectl runs the command that follows "--" on the scratch folder, and keeps the ConfigMap there.
  const bin = scratch();
  const script = (name: string, text: string) => writeFileSync(join(bin, name), `#!/bin/sh\n${text}`, { mode: 0o755 });
  const kubectl = `case $3 in
    get) ls /etc/mencius/cluster || true ;;
    create) mkdir /etc/mencius/cluster && touch /etc/mencius/cluster/founded ;;
    exec) while [ "$1" != -- ]; do shift; done; shift; exec "$@" ;;
  esac`;
  script("kubectl", rooted(kubectl));
  script("mencius", `exec "${process.execPath}" "${resolve(CLI)}" "$@"`);
  script("found.sh", rooted(read("kubernetes/found.sh")));
  const shell = (args: string[]) => promisify(execFile)("sh", args, { env: { NODE, PATH: `${bin}:/usr/bin:/bin` } });

  const waiting = shell(pod.initContainers[0].command.slice(1).map(rooted));
  onTestFinished(() => void waiting.child.kill());
  await new Promise((said) => waiting.child.stdout.once("data", said));
  expect(existsSync(rooted("/var/lib/mencius/data"))).toBe(false);
  await shell([join(bin, "found.sh"), NODE]);
  run(pod.containers[0].args.map((arg) => arg.replace("$(NODE)", NODE)));
  const client = await connect({ ...target, timeoutMs: 120_000 });
  onTestFinished(() => client.close());
  expect(await client.append("hello")).toEqual({ index: 1 });
  expect((await waiting).stdout).toContain("This volume is empty");

  rmSync(rooted("/var/lib/mencius/founded"));
  expect((await shell(pod.initContainers[0].command.slice(1).map(rooted))).stdout).toBe("");
  await expect(shell([join(bin, "found.sh"), NODE])).rejects.toThrow("joins by itself");
});

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { get } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { connect } from "../../src/index.js";
import { texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";
import { Host } from "./host.js";
import { buildImage, contextFiles, type Image, writeScript } from "./image.js";

const readYaml = (file: string) => parse(readFileSync(join("deploy", file), "utf8"), { merge: true });
const timeoutMs = 120_000;

let folder: string;
let image: Image;
beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "mencius-image-"));
  image = await buildImage(folder);
}, 300_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

function folderAt(...parts: string[]): string {
  mkdirSync(join(...parts), { recursive: true });
  return join(...parts);
}

async function clientOf(host: Host, node: string, keys: string) {
  const endpoints = [`${host.address(node)}:7102`];
  const client = await connect({ endpoints, credentials: join(keys, "clients/app.json"), timeoutMs });
  onTestFinished(() => client.close());
  return client;
}

/** Appends at every node at once, and returns the stream after checking that all nodes show the same one. */
async function expectOneOrder(host: Host, keys: string): Promise<string[]> {
  const names = host.sites.flatMap(({ nodes }) => nodes.map(({ name }) => name));
  expect([host.sites.length, names.length]).toEqual([3, 9]);
  const clients = await Promise.all(names.map((name) => clientOf(host, name, keys)));
  const order = [];
  await Promise.all(
    clients.map(async (client, place) => {
      for (const text of [1, 2, 3].map((number) => `${names[place]} ${number}`)) {
        order[(await client.append(text)).index - 1] = text;
      }
    }),
  );
  expect(order).toHaveLength(3 * names.length);
  for (const client of clients) expect(await texts(client.subscribe(), order.length)).toEqual(order);
  await Promise.all(clients.map((client) => client.close()));
  return order;
}

test("the context holds no keys or data, and the image's user can read every file", () => {
  expect(contextFiles().filter((file) => /^(config|deploy|test|node_modules|dist|\.git)\b/.test(file))).toEqual([]);
  const unreadable = [join(image.root, "opt/mencius"), "-not", "-perm", "-o=r"];
  expect(execFileSync("find", unreadable, { encoding: "utf8" })).toBe("");
});

test("the cluster of the Compose file takes appends at every site, and shows one order", async () => {
  const host = new Host(image, "deploy/docker");
  const { services } = readYaml("docker/compose.yaml");
  const volume = (name: string) =>
    name.startsWith(".") ? join(host.files, name) : folderAt(host.folder, "volumes", name);
  for (const [name, { volumes, environment, command = "" }] of Object.entries(services)) {
    const mounts = volumes.map((each) => each.split(":")).map(([source, path]) => [path, volume(source)]);
    host.createContainer(name, Object.fromEntries(mounts), environment);
    writeScript(
      join(host.folder, "services", name),
      `[ $# -gt 0 ] || set -- ${command}\nexec "${host.folder}/containers/${name}" ${image.entrypoint.join(" ")} "$@"`,
    );
  }
  writeScript(
    join(host.folder, "bin/docker"),
    `case "$*" in
      "build -f Dockerfile -t ${services.cli.image} ../..") ;;
      "compose run --rm "*) exec "${host.folder}/services/$4" "\${@:5}" ;;
      *) exit 1 ;;
    esac`,
  );
  await host.run("./found.sh");
  await expect(host.run("./found.sh")).rejects.toThrow("already holds keys");

  const names = Object.keys(services).filter((name) => !services[name].profiles);
  const nodes = names.map((name) => host.start(name, services[name].command.split(" ")));
  const check = (name: string) =>
    host.exec(
      name,
      services[name].healthcheck.test.slice(1).map((word) => word.replace("127.0.0.1", host.address(name))),
    );
  const cli = (...args: string[]) =>
    host.run("docker", ["compose", "run", "--rm", "cli", ...args, "--timeout", "120s"]);
  const use = async () => {
    const order = await expectOneOrder(host, volume("keys"));
    for (const name of names) await eventually(() => check(name));
    expect(await cli("append", "hello")).toBe(`${order.length + 1}\n`);
    expect(await cli("verify", "--credentials", "/etc/mencius/keys/clients/admin.json")).toContain(
      "All 9 nodes agree.",
    );
  };
  await Promise.race([use(), ...nodes.map(({ failed }) => failed)]);
  expect(await Promise.all(nodes.map(({ stop }) => stop()))).toEqual(names.map(() => 0));
  await expect(check(names[0])).rejects.toThrow("ECONNREFUSED");
}, 300_000);

test("the pods of the manifests do the same, and one that loses its volume joins again", async () => {
  const host = new Host(image, "deploy/kubernetes");
  const pod = readYaml("kubernetes/region/statefulset.yaml").spec.template.spec;
  const [[initContainer], [container]] = [pod.initContainers, pod.containers];
  const objects = folderAt(host.folder, "objects");
  // A Secret or a ConfigMap is a folder with a file for each key.
  writeScript(
    join(host.folder, "bin/kubectl"),
    `case "\${*:3}" in
      "create secret generic "*)
        mkdir "${objects}/$6"
        for flag in "\${@:7}"; do [[ $flag != --from-file=* ]] || cp "\${flag#*=}" "${objects}/$6"; done ;;
      "apply "*) cat ;;
      "get configmap "*) [ ! -e "${objects}/$5" ] || echo "configmap/$5" ;;
      "create configmap "*) mkdir "${objects}/$5" && literal=\${6#*=} && touch "${objects}/$5/\${literal%=*}" ;;
      "exec "*" -c ${initContainer.name} -- "*) exec "${host.folder}/containers/$4" "\${@:8}" ;;
      *) exit 1 ;;
    esac`,
  );
  await host.run("mencius", ["keygen", "--config", "cluster.yaml"]);
  await host.run("./secrets.sh");

  const volumeOf = (spec, name: string) => spec.volumes.find((volume) => volume.name === name);
  for (const site of host.sites) {
    const [{ patch }] = readYaml(`kubernetes/${site.name}/kustomization.yaml`).patches;
    const { secretName, items } = volumeOf(parse(patch).spec.template.spec, "keys").secret;
    const keys = join(host.folder, "secrets", site.name);
    for (const { key, path } of items) {
      cpSync(join(objects, secretName, key), join(keys, path));
      chmodSync(join(keys, path), volumeOf(pod, "keys").secret.defaultMode);
    }
    for (const { name } of site.nodes) {
      const founded = join(objects, volumeOf(pod, "founded").configMap.name);
      const sources = { keys, founded, config: host.files, data: folderAt(host.folder, "claims", name) };
      const mounts = container.volumeMounts.map((each) => [
        each.mountPath,
        join(sources[each.name], each.subPath ?? ""),
      ]);
      host.createContainer(name, Object.fromEntries(mounts), { [container.env[0].name]: name });
    }
  }

  const names = host.sites.flatMap(({ nodes }) => nodes.map(({ name }) => name));
  const startPod = async (name: string) => {
    await host.exec(name, initContainer.command);
    return host.start(
      name,
      container.args.map((arg) => arg.replace(`$(${container.env[0].name})`, name)),
    );
  };
  // The kubelet sends no token, and checks no certificate.
  const probe = async (name: string, { httpGet: { scheme, port, path } }) => {
    const { containerPort } = container.ports.find((each) => each.name === port);
    const request = get(`${scheme}://${host.address(name)}:${containerPort}${path}`, {
      rejectUnauthorized: false,
      agent: false,
    });
    expect((await once(request, "response"))[0].resume().statusCode).toBe(200);
  };
  const expectHealthy = async (name: string) => {
    for (const kind of ["startup", "liveness", "readiness"])
      await eventually(() => probe(name, container[`${kind}Probe`]));
  };
  const [nodes] = await Promise.all([Promise.all(names.map(startPod)), host.run("./found.sh", names)]);
  const keys = join(host.files, "keys");
  const use = async () => {
    for (const name of names) await expectHealthy(name);
    const order = await expectOneOrder(host, keys);

    const lost = names.at(-1);
    expect(await nodes.at(-1).stop()).toBe(0);
    rmSync(join(host.folder, "claims", lost), { recursive: true });
    folderAt(host.folder, "claims", lost);
    await Promise.race([(await startPod(lost)).failed, expectHealthy(lost)]);
    expect(await (await clientOf(host, lost, keys)).append("back")).toEqual({ index: order.length + 1 });
  };
  await Promise.race([use(), ...nodes.map(({ failed }) => failed)]);
}, 300_000);

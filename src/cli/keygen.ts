import { type Command, Option } from "commander";
import { ConfigError } from "../client/errors.js";
import type { Config } from "../config/types.js";
import { RIGHTS, type Right } from "../security/files.js";
import type { KeyFolder } from "../security/keygen.js";
import { say } from "./output.js";

interface KeygenOptions {
  readonly config: string;
  readonly out?: string;
  readonly rights?: Right[];
  /** False after `--no-hosts`. */
  readonly hosts?: string[] | false;
}

type Change = (folder: KeyFolder, config: Config) => string[] | Promise<string[]>;

const HOSTS = "further names or addresses for every node's certificate, such as a load balancer's";
const SPREAD_TRUST = "Copy trust.json to every node. Nodes read it again within a second.";

export function addKeygen(program: Command): void {
  const keygen = program.command("keygen").description("make, rotate and revoke a cluster's keys");
  const command = (usage: string, description: string, isDefault = false) =>
    keygen
      .command(usage, { isDefault })
      .description(description)
      .requiredOption("--config <file>", "the cluster's YAML or JSON file")
      .option("--out <dir>", "the folder of keys (default: security.directory)");

  command("create", "make all that a new cluster needs (the default)", true)
    .option("--hosts <host...>", HOSTS)
    .action((options: KeygenOptions) =>
      run(options, (folder, config) => folder.create(config, options.hosts || undefined), [
        "Give each node trust.json and its own three files in nodes/, in the folder that security.directory names.",
        "Give applications clients/app.json, operators clients/admin.json, and HTTP clients ca.crt and a .token file.",
      ]),
    );
  command("rotate", "make new keys for everyone, and keep trusting the old ones")
    .option("--hosts <host...>", `${HOSTS} (default: as before)`)
    .option("--no-hosts", "drop the further names")
    .action((options: KeygenOptions) =>
      run(options, (folder, config) => folder.rotate(config, options.hosts === false ? [] : options.hosts), [
        `1. ${SPREAD_TRUST}`,
        "2. Copy ca.crt and the files in clients/ to their users.",
        "3. Give each node its new files in nodes/, and restart the nodes one at a time.",
        "4. Run mencius keygen retire.",
      ]),
    );
  command("retire", "stop trusting the keys that rotate replaced").action((options: KeygenOptions) =>
    run(options, (folder) => folder.retire(), [SPREAD_TRUST]),
  );
  command("nodes", "make keys for the nodes of the file that have none").action((options: KeygenOptions) =>
    run(options, (folder, config) => folder.addNodes(config), [
      SPREAD_TRUST,
      "Give each new node trust.json and its own three files in nodes/, and HTTP clients the new ca.crt.",
    ]),
  );
  command("client <name>", "add a client")
    .addOption(
      new Option("--rights <right...>", "none allows status and metrics only")
        .choices([...RIGHTS, "none"])
        .default(["data"]),
    )
    .action((name: string, options: KeygenOptions) =>
      run(
        options,
        (folder) =>
          folder.addClient(
            name,
            RIGHTS.filter((right) => options.rights?.includes(right)),
          ),
        [SPREAD_TRUST],
      ),
    );
  command("revoke <name>", "remove a client or a node").action((name: string, options: KeygenOptions) =>
    run(options, (folder) => folder.revoke(name), [SPREAD_TRUST]),
  );
}

async function run(options: KeygenOptions, change: Change, advice: readonly string[]): Promise<void> {
  const [{ loadConfig }, { KeyFolder }] = await Promise.all([
    import("../config/load.js"),
    import("../security/keygen.js"),
  ]);
  const config = await loadConfig(options.config);
  const directory = options.out ?? config.security.directory;
  if (!directory) throw new ConfigError(`Set security.directory in ${options.config}, or pass --out`);
  for (const line of await change(new KeyFolder(directory), config)) say(line);
  console.error(`\n${advice.join("\n")}`);
}

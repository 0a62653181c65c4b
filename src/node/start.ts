import { pino } from "pino";
import { InvalidArgumentError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import { charterOf, findNode, loadConfig } from "../config/load.js";
import type { Config } from "../config/types.js";
import { checkExposure } from "../security/exposure.js";
import { seatOf } from "../site/charter.js";
import { UserProgram } from "../state/user-program.js";
import { createDirectory, openDirectory } from "../storage/directory.js";
import { Network } from "./network.js";
import { RunningNode } from "./node.js";
import type { InitOptions, Node, NodeOptions } from "./types.js";

export async function initNode(options: InitOptions): Promise<void> {
  const config = await configFor(options);
  await createDirectory(options.data, { charter: charterOf(config), node: options.node });
}

export async function startNode(options: NodeOptions): Promise<Node> {
  const { node, data: path } = options;
  const config = await configFor(options);
  await checkExposure(config, findNode(config, node));
  const programs = Object.entries(options.machines ?? {}).map(([name, machine]) => new UserProgram(name, machine));
  const logger = (options.logger ?? pino({ level: config.log.level, base: null }, process.stderr)).child({ node });
  const directory = await openDirectory(path, { charter: charterOf(config), node });
  let network: Network | undefined;
  try {
    const { charter } = directory;
    const seat = seatOf(charter, node);
    assert(seat, "a directory's node is in its charter");
    if (charter.commit !== config.wan.commit) {
      logger.warn(
        { commit: charter.commit },
        "ignoring wan.commit in the file: the cluster was founded with the other",
      );
    }
    network = await Network.open(config, charter, seat, logger);
    const running = new RunningNode({ config, seat, path, directory, network, logger, programs });
    await running.start();
    logger.info({ cluster: charter.cluster, commitIndex: running.status().commitIndex }, "started");
    return {
      client: running.client,
      status: () => running.status(),
      stop: () => running.stop(),
      stopped: running.stopped,
    };
  } catch (error) {
    network?.close();
    await Promise.all([directory.log.close(), directory.state.close()]);
    throw error;
  }
}

async function configFor(options: InitOptions): Promise<Config> {
  for (const key of ["config", "node", "data"] as const) {
    if (!options?.[key]) throw new InvalidArgumentError(`The option "${key}" is required`);
  }
  const config = await loadConfig(options.config);
  findNode(config, options.node);
  return config;
}

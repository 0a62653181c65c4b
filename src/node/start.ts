import { NodeError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import { charterOf, findNode } from "../config/load.js";
import { sharedNames } from "../config/warnings.js";
import { type Charter, isBlank, newcomer, siteOf } from "../membership/charter.js";
import { isMember } from "../membership/roster.js";
import { checkExposure } from "../security/exposure.js";
import { UserProgram } from "../state/user-program.js";
import { foundingChanges } from "../storage/beginning.js";
import { createDirectory, type DataDirectory, explain, openDirectory, setAside } from "../storage/directory.js";
import type { StoredNode } from "../storage/store.js";
import { loggerFor } from "./logger.js";
import { Network } from "./network.js";
import { RunningNode } from "./node.js";
import { configFor } from "./options.js";
import type { Logger, Node, NodeOptions } from "./types.js";

export async function startNode(options: NodeOptions): Promise<Node> {
  const { node, data: path } = options;
  const config = await configFor(options);
  await checkExposure(config, findNode(config, node));
  const programs = Object.entries(options.machines ?? {}).map(([name, machine]) => new UserProgram(name, machine));
  const logger = loggerFor(node, config.log.level, options.logger);
  const charter = charterOf(config);
  const self = { site: siteOf(charter, node), node, address: "" };
  const startAfresh = async (why: string) => {
    const folder = await setAside(path).catch((error: unknown) => Promise.reject(explain(error, path)));
    logger.warn({ why, folder }, "set the data aside, to rejoin as a new incarnation");
    return openOrJoin(path, charter, node);
  };
  const directory = await openOrJoin(path, charter, node).catch((error: NodeError) => {
    if (!options.rebuild || error.code !== "DATA_DAMAGED") throw error;
    if (hasPeers(charter)) return startAfresh(error.message);
    throw new NodeError(error.code, `${error.message}\nThe file names no other node to rebuild from`, { cause: error });
  });
  let network: Network | undefined;
  try {
    warnOfDifferences(charter, directory.stored, logger);
    for (const warning of sharedNames(config)) logger.warn(warning);
    network = await Network.open(config, self, logger);
    const running = new RunningNode({ config, self, path, directory, startAfresh, network, logger, programs });
    await running.start();
    logger.info({ cluster: charter.cluster, commitIndex: running.status().commitIndex }, "started");
    return {
      client: running.client,
      status: () => running.status(),
      stop: () => running.stop(),
      stopped: running.stopped,
    };
  } catch (error) {
    await network?.close();
    await Promise.all([directory.log.close(), directory.state.close()]);
    throw error;
  }
}

/** An empty directory becomes a newcomer's. */
async function openOrJoin(path: string, charter: Charter, node: string): Promise<DataDirectory> {
  const blank = newcomer(charter, node);
  const found = await openDirectory(path, blank.identity);
  if (found) return found;
  if (!hasPeers(charter)) {
    const remedy = "run mencius init to found a cluster, or mencius restore";
    throw new NodeError("DATA_MISSING", `${path} holds no data, and the file names no node to copy it from; ${remedy}`);
  }
  await createDirectory(path, ({ log }) => log.write(foundingChanges(blank)));
  const made = await openDirectory(path, blank.identity);
  assert(made, "a directory that was just made opens");
  return made;
}

function hasPeers({ sites }: Charter): boolean {
  return sites.flatMap(({ nodes }) => nodes).length > 1;
}

function warnOfDifferences({ sites, commit }: Charter, { identity, site }: StoredNode, logger: Logger): void {
  if (isBlank(identity)) return;
  const { membership } = site.summary;
  const inFile = sites.flatMap(({ name, nodes }) => nodes.map((node) => `${name}/${node}`));
  const decided = membership.sites.seats.flatMap((seat, rank) =>
    isMember(seat)
      ? (membership.nodes[rank]?.seats.filter(isMember).map(({ name }) => `${seat.name}/${name}`) ?? [])
      : [],
  );
  const onlyInFile = inFile.filter((node) => !decided.includes(node));
  const notInFile = decided.filter((node) => !inFile.includes(node));
  if (onlyInFile.length + notInFile.length > 0) {
    logger.warn({ onlyInFile, notInFile }, "the file's nodes are not the cluster's members, and the members count");
  }
  if (membership.commit !== commit) {
    logger.warn({ commit: membership.commit }, "ignoring wan.commit in the file: the cluster has decided on the other");
  }
}

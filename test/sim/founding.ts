import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame, encodeFrame } from "../../src/transport/envelope.js";
import { Cluster } from "./cluster.js";

/** A cluster as the release with that version of the rules would have founded it. */
export async function foundedUnder(rules: number, options) {
  const cluster = new Cluster(options);
  cluster.charter.rules = rules;
  for (const node of cluster.nodes) node.init();
  for (const node of cluster.nodes) await node.start();
  return cluster;
}

/** Makes a running node's frames say, like those of the first release, nothing about the versions that it knows. */
export function hideVersion({ replica: { envoy } }) {
  const encode = envoy.encode.bind(envoy);
  envoy.encode = (content, version) =>
    encodeFrame(codecs.peerFrame, { ...decodeFrame(codecs.peerFrame, encode(content, version)), knows: 0 });
  // The first release proposes no upgrade either.
  envoy.versions.outdated = () => ["all"];
}

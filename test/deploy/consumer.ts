// A user's program. .ci/packaging compiles it strictly against the installed package, and runs it.
import { type Client, connect, MenciusError, type NodeOptions, type startNode } from "mencius-n";

const client: Client = await connect({ endpoints: process.argv.slice(2) });
try {
  const { index } = await client.append("world");
  for await (const entry of client.subscribe({ from: index })) {
    console.log(entry.index, new TextDecoder().decode(entry.data));
    break;
  }
} catch (error) {
  console.error(error instanceof MenciusError ? error.code : error);
  process.exitCode = 1;
} finally {
  await client.close();
}

// These fail to compile if the package's types have decayed to `any`.
// @ts-expect-error An entry is text or bytes.
export const wrongEntry: Parameters<Client["append"]>[0] = 1;
// @ts-expect-error A node needs a configuration and a directory.
export const wrongNode: Parameters<typeof startNode>[0] = { node: "a" };
// @ts-expect-error A logger is an object.
export const wrongLogger: NodeOptions["logger"] = "stderr";

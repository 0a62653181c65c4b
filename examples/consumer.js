// Counts each site's entries, and resumes where it stopped: node examples/consumer.js HOST:PORT FILE
// The counts and the index are saved together, so no entry is counted twice or missed, even after kill -9.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { connect, TrimmedError } from "mencius-n";

const [endpoint = "127.0.0.1:7102", file = "consumer.json"] = process.argv.slice(2);
const state = existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : { index: 0, counts: {} };
const client = await connect({ endpoints: [endpoint] });
process.once("SIGINT", () => client.close());

try {
  for await (const { index, site } of client.subscribe({ from: state.index + 1 })) {
    state.index = index;
    state.counts[site] = (state.counts[site] ?? 0) + 1;
    writeFileSync(`${file}.new`, JSON.stringify(state), { flush: true });
    renameSync(`${file}.new`, file);
    console.log(JSON.stringify(state));
  }
} catch (error) {
  if (!(error instanceof TrimmedError)) throw error;
  console.error(`Entries ${state.index + 1} to ${error.earliest - 1} were trimmed before they were read`);
  process.exitCode = 1;
} finally {
  await client.close();
}

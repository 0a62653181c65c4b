import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** The longest file starts first, beside the simulator's: two large clusters at once spend the cores on time-outs. */
const FIRST = ["/test/stream/", "/test/sim/", "/test/failover/chaos", "/test/core/", "/test/http/", "/test/node/"];

class Order extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const groups = FIRST.map((part) => files.filter(({ moduleId }) => moduleId.includes(part)));
    return [...new Set([...groups.flat(), ...(await super.sort(files))])];
  }
}

export default defineConfig({
  // Tests run the last build, which Node loads by itself. Vitest's loader would slow every call between modules.
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: fileURLToPath(new URL("dist/", import.meta.url)) }] },
  test: {
    include: ["test/**/*.test.ts"],
    server: { deps: { external: [/\/dist\//, /\/proto\//] } },
    // Tests assert outcomes, not speed, so the time-outs only have to catch a hang on a busy machine.
    testTimeout: 180_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    sequence: { sequencer: Order },
    // Files share their worker, which then loads and optimises the product only once.
    isolate: false,
    restoreMocks: true,
  },
});

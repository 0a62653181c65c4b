import { defineConfig } from "vitest/config";

export default defineConfig({
  // Tests assert outcomes, not speed, so the time-outs only have to catch a hang on a busy machine.
  test: { include: ["test/**/*.test.ts"], testTimeout: 180_000, hookTimeout: 60_000, maxWorkers: 2 },
});

import { delimiter, join } from "node:path";
import { defineConfig } from "vitest/config";
import { sortTestFiles } from "./test/support/projects.ts";
import { skipReporter } from "./test/support/skip-reporter.ts";

const { quick, integration, slow } = sortTestFiles();

const notQuick = join(import.meta.dirname, "test/support/not-quick");
const withoutWorkerdOrNix = {
  MINIFLARE_WORKERD_PATH: join(notQuick, "workerd"),
  PATH: notQuick + delimiter + process.env.PATH,
};

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: "quick", include: quick, env: withoutWorkerdOrNix } },
      { extends: true, test: { name: "integration", include: integration } },
      { extends: true, test: { name: "slow", include: slow } },
    ],
    setupFiles: ["test/support/setup.ts"],
    reporters: ["default", skipReporter],
    // Loading the source and bundling the Worker take longer than most test files do.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    // These only catch hangs: speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // One more than two cores can run, since tests also wait.
    maxWorkers: 3,
  },
});

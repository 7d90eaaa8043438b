import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { PROJECT_ROOT } from "../../infra/local/project.ts";

/** The ways to workerd and to Nix. A quick test that finds another meets test/support/not-quick. */
const DOORS = ["miniflare", "test/support/harness.ts", "test/support/nix-client.ts"];

function importsOf(file) {
  const text = readFileSync(join(PROJECT_ROOT, file), "utf8");
  if (/^vi\.mock\(/m.test(text))
    throw new Error(`${file}: test files share their modules, so use vi.spyOn for vi.mock`);
  return Array.from(text.matchAll(/^(?:import|export) [^;]*?from "(.*)";$/gm), ([, target]) =>
    target.startsWith(".") ? join(dirname(file), target) : target,
  );
}

function projectOf(file) {
  if (file.endsWith(".slow.test.ts")) return "slow";
  const reached = new Set([file]);
  for (const each of reached)
    if (each.startsWith("test/")) for (const target of importsOf(each)) reached.add(target);
  return DOORS.some((door) => reached.has(door)) ? "integration" : "quick";
}

/** The test files of each of Vitest's projects. */
export function sortTestFiles() {
  return Object.groupBy(globSync("test/**/*.test.ts", { cwd: PROJECT_ROOT }), projectOf);
}

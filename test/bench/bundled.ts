import { basename, join } from "node:path";
import { build } from "esbuild";
import { PROJECT_ROOT } from "../../infra/local/project.ts";

/** One of the project's modules as plain JavaScript in one file. Returns where that is. */
export async function bundled(entry) {
  const outfile = join(PROJECT_ROOT, ".cache/bench", `${basename(entry)}.js`);
  const entryPoints = [join(PROJECT_ROOT, entry)];
  await build({
    entryPoints,
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
  });
  return outfile;
}

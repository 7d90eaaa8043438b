import { readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { build } from "esbuild";
import { PROJECT_ROOT } from "../../../infra/local/project.ts";
import { randomId } from "../../../src/codec/bytes.ts";

/** The simulation, over the real source or over a copy with one passage replaced. */
export async function loadSimulation({ file, passage, replacement } = {}) {
  const outfile = join(PROJECT_ROOT, `.cache/simulation/${randomId()}.js`);
  const edited = file && join(PROJECT_ROOT, "src/store", file);
  if (edited && !readFileSync(edited, "utf8").includes(passage))
    throw new Error(`${file} no longer has: ${passage}`);
  const setup = (bundler) => {
    bundler.onResolve({ filter: /\/compression\/decompress\.ts$/ }, () => ({
      path: join(import.meta.dirname, "synchronous-decompress.ts"),
    }));
    bundler.onLoad({ filter: /\/src\/(store|bucket)\// }, ({ path }) =>
      path === edited
        ? { contents: readFileSync(path, "utf8").replace(passage, replacement), loader: "ts" }
        : undefined,
    );
  };
  await build({
    entryPoints: [join(import.meta.dirname, "simulate.ts")],
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
    plugins: [{ name: "simulation", setup }],
    logLevel: "silent",
  });
  try {
    // Not `import`, which the test runner would intercept and slow down.
    return createRequire(import.meta.url)(outfile);
  } finally {
    rmSync(outfile);
  }
}

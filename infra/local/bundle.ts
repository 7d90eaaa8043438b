import { basename, join } from "node:path";
import { build } from "esbuild";
import { PROJECT_ROOT } from "./project.ts";

export interface WorkerModule {
  readonly name: string;
  readonly contents: Uint8Array;
}

/** Bundles a Worker for the local runtime, resolving as wrangler does. The main module comes first. */
export async function bundleWorker(entry: string): Promise<WorkerModule[]> {
  const contents = `import worker from ${JSON.stringify(entry)};
    import { withFlatPacks } from "./flat-packs";
    export default withFlatPacks(worker);`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    absWorkingDir: PROJECT_ROOT,
    outfile: join(PROJECT_ROOT, "unwritten/worker.js"),
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*"],
    loader: { ".wasm": "copy" },
    logLevel: "silent",
  });
  return outputFiles
    .map(({ path, contents }) => ({ name: basename(path), contents }))
    .sort((a, b) => Number(b.name.endsWith(".js")) - Number(a.name.endsWith(".js")));
}

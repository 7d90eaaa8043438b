// Bundles the command, without `serve` and `deploy`. Node starts one CommonJS file many times
// faster than it starts the several hundred modules that the file is made of.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../../", import.meta.url));

const WASM = {
  "#blake3-module": ["blake3Module", "blake3-wasm/dist/wasm/web/blake3_js_bg.wasm"],
  "#zstd-module": ["zstdModule", "@bokuweb/zstd-wasm/dist/common/zstd.wasm"],
};

/** `modules` is the node_modules folder that has the packages of infra/client/packages.json. */
export async function bundleCommand(outdir, modules = join(root, "node_modules")) {
  const { build } = createRequire(join(modules, "../package.json"))("esbuild");
  mkdirSync(outdir, { recursive: true });
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: { main: "infra/client/main.ts" },
    outdir,
    outExtension: { ".js": ".cjs" },
    nodePaths: [modules],
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20",
    // `import()` of a built-in module would start the loader of ES modules.
    supported: { "dynamic-import": false },
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    legalComments: "none",
    metafile: true,
    logLevel: "warning",
    plugins: [{ name: "client", setup: (plugin) => substitute(plugin, outdir, modules) }],
  });
  writeFileSync(join(outdir, "THIRD-PARTY-LICENSES"), licensesOf(metafile, modules));
}

function substitute(plugin, outdir, modules) {
  const zlib = join(root, "infra/client/zlib.ts");
  plugin.onResolve({ filter: /^node:zlib$/ }, ({ importer }) =>
    importer.startsWith(join(root, "src")) ? { path: zlib } : undefined,
  );
  // Nothing asks for zod's translations, which would be a fifth of the file.
  plugin.onLoad({ filter: /zod\/v4\/locales\/index\.js$/ }, () => ({ contents: "" }));
  plugin.onResolve({ filter: /^#\w+-module$/ }, ({ path }) => ({
    path,
    namespace: "wasm",
    sideEffects: false,
  }));
  plugin.onLoad({ filter: /./, namespace: "wasm" }, ({ path }) => {
    const [name, file] = WASM[path];
    copyFileSync(join(modules, file), join(outdir, `${name}.wasm`));
    const bytes = `require("node:fs").readFileSync(__dirname + "/${name}.wasm")`;
    return { contents: `export const ${name} = new WebAssembly.Module(${bytes});` };
  });
}

function licensesOf({ inputs }, modules) {
  const files = [
    ...Object.keys(inputs).map((file) => join(root, file)),
    ...Object.values(WASM).map(([, file]) => join(modules, file)),
  ];
  const folders = files.flatMap(
    (file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
  );
  const texts = [...new Set(folders)].map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json")));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file)) : ""}`;
  });
  return texts.sort().join("\n\n");
}

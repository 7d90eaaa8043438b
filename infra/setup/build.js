// npm's `prepare`: builds dist/, because Node runs no TypeScript from inside node_modules.
// dist/ is a copy of the project in JavaScript, with a package.json and wrangler.toml of its own.
import { spawnSync } from "node:child_process";
import {
  copyFileSync,
  existsSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleCommand } from "./bundle.js";

const root = realpathSync(fileURLToPath(new URL("../../", import.meta.url)));
const { npm_command, npm_config_local_prefix } = process.env;

// npm also prepares a checkout whose own packages it installs. That one runs from its source.
const isOwnInstall =
  ["ci", "install", "install-test", "install-ci-test"].includes(npm_command) &&
  realpathSync(npm_config_local_prefix ?? root) === root;
if (isOwnInstall) process.exit(0);

const read = (name) => readFileSync(join(root, name), "utf8");
const writeCompiled = (name, text) =>
  writeFileSync(join(root, "dist", name), text.replaceAll('.ts"', '.js"'));

function run(program, ...args) {
  // Standard output belongs to `npm pack`.
  const { status } = spawnSync(program, args, { cwd: root, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(1);
}

const tsc = join(root, "node_modules/.bin/tsc");
if (!existsSync(tsc)) run(process.execPath, "infra/setup/packages.js");
rmSync(join(root, "dist"), { recursive: true, force: true });
run(tsc, "--project", "tsconfig.build.json");
rmSync(join(root, "dist/infra/client"), { recursive: true });
await bundleCommand(join(root, "dist/command"));

// Where npm puts a dependency is not ours to know, so the wasm that is imported by path comes along.
const importer = "dist/src/codec/zstd-module.workerd.js";
const [wasm] = /node_modules\/.*\.wasm/.exec(read(importer));
copyFileSync(join(root, wasm), join(root, "dist/src/codec/zstd.wasm"));
writeFileSync(join(root, importer), read(importer).replace(`../../${wasm}`, "./zstd.wasm"));

const { name, version, type, imports } = JSON.parse(read("package.json"));
writeCompiled("package.json", JSON.stringify({ name, version, type, imports }, null, 2));
writeCompiled("wrangler.toml", read("wrangler.toml"));

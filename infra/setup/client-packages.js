// Finds or installs the few packages that the client is built from, at their locked versions.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../../", import.meta.url));
const read = (name) => JSON.parse(readFileSync(join(root, name), "utf8"));

/** Returns a node_modules folder: the checkout's own if that will do, or a new one in `scratch`. */
export function clientPackages(scratch) {
  const locked = read("package-lock.json").packages;
  const dependencies = Object.fromEntries(
    read("infra/client/packages.json").map((name) => [
      name,
      locked[`node_modules/${name}`].version,
    ]),
  );
  const isInstalled = ([name, version]) =>
    existsSync(join(root, "node_modules", name)) &&
    read(`node_modules/${name}/package.json`).version === version;
  if (Object.entries(dependencies).every(isInstalled)) return join(root, "node_modules");

  const packages = { "": { dependencies } };
  const add = (name, from) => {
    const key = [`${from}/node_modules/${name}`, `node_modules/${name}`].find(
      (each) => locked[each],
    );
    if (packages[key]) return;
    packages[key] = locked[key];
    const needed = { ...locked[key].dependencies, ...locked[key].optionalDependencies };
    for (const other of Object.keys(needed)) add(other, key);
  };
  for (const name of Object.keys(dependencies)) add(name, "");
  mkdirSync(scratch, { recursive: true });
  writeFileSync(join(scratch, "package.json"), JSON.stringify({ dependencies }));
  writeFileSync(
    join(scratch, "package-lock.json"),
    JSON.stringify({ lockfileVersion: 3, packages }),
  );
  npm(scratch, "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline");
  return join(scratch, "node_modules");
}

export function npm(cwd, ...args) {
  // An npm that runs this hands down its own options.
  const options = [`--prefix=${cwd}`, "--global=false", "--dry-run=false", "--loglevel=error"];
  const { status } = spawnSync("npm", [...args, ...options], { cwd, stdio: ["ignore", 2, 2] });
  if (status !== 0) throw new Error(`npm ${args[0]} failed`);
}

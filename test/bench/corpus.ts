import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { zstdCompressSync } from "node:zlib";
import { SecretKey } from "../../src/nix/keys.ts";
import { seededRandom } from "../support/data.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { run } from "../support/processes.ts";

// Inputs take minutes to make, so they are kept in .cache.
const KEPT = join(import.meta.dirname, "../../.cache");

/** Signs the baselines' caches. It guards nothing. */
export const BASELINE_KEY = new SecretKey("baseline-1", new Uint8Array(32));

async function kept(name, make) {
  const folder = join(KEPT, name);
  if (!existsSync(folder)) {
    console.error(`Making .cache/${name}…`);
    rmSync(`${folder}.new`, { recursive: true, force: true });
    mkdirSync(`${folder}.new`, { recursive: true });
    await make(`${folder}.new`);
    renameSync(`${folder}.new`, folder);
  }
  // Nix takes no store behind a link.
  return realpathSync(folder);
}

/** Real software in two generations: a chroot store, and the top path of each. */
export async function corpus() {
  const folder = await kept("corpus", (into) =>
    run(join(import.meta.dirname, "make-corpus"), [into]),
  );
  const top = (generation) => readFileSync(join(folder, generation), "utf8").trim();
  return { store: join(folder, "store"), old: top("old"), new: top("new") };
}

export const HISTORIES = ["corpus", "releases", "rebuilds"];

/** A chroot store, and the top path of each generation, oldest first. */
export async function history(name) {
  if (name === "corpus") {
    const { store, ...tops } = await corpus();
    return { store, generations: [tops.old, tops.new] };
  }
  const folder = await kept(name, (into) =>
    run(join(import.meta.dirname, "make-history"), [into, name]),
  );
  const generations = readFileSync(join(folder, "generations"), "utf8").trim().split("\n");
  return { store: join(folder, "store"), generations };
}

/** A plain cache in a folder, as Nix writes it. */
export async function staticCache(storePath, compression, from = "corpus") {
  const { store } = await history(from);
  return kept(`bench/${basename(storePath)}-${compression}`, async (into) => {
    const nix = new NixClient(NIX.newest, `${into}/home`);
    writeFileSync(`${into}/home/key`, BASELINE_KEY.reveal());
    await nix.run(
      "copy",
      "--from",
      store,
      "--to",
      `file://${into}?compression=${compression}&secret-key=${into}/home/key`,
      storePath,
    );
    rmSync(nix.folder, { recursive: true });
  });
}

export function narFilesIn(folder) {
  return readdirSync(join(folder, "nar")).map((name) => join(folder, "nar", name));
}

export function narFileBytes(...folders) {
  return folders.flatMap(narFilesIn).reduce((sum, file) => sum + statSync(file).size, 0);
}

/** Paths of real files, with log-normal sizes around 100 kB, under a top path that refers to all. */
export async function smallPaths(count) {
  const { store } = await corpus();
  const folder = await kept(`bench/small-${count}`, (into) => {
    const root = join(store, "nix/store");
    const files = readdirSync(root, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .sort();
    const random = seededRandom(count);
    const options = { compression: "zstd", encode: zstdCompressSync, key: BASELINE_KEY };
    const paths = Array.from({ length: count }, (_, number) => {
      const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
      const tree = { name: `small-${number}` };
      let left = Math.round(100_000 * Math.exp(normal));
      for (let at = Math.floor(random() * files.length); left > 0; at = (at + 1) % files.length) {
        tree[`file-${at}`] = readFileSync(files[at]).subarray(0, left);
        left -= tree[`file-${at}`].length + 200;
      }
      return makePath(tree.name, tree, options);
    });
    const top = makePath(`small-top-${count}`, "top", { ...options, references: paths });
    mkdirSync(join(into, "nar"));
    for (const { url, file, hash, narinfoText } of [...paths, top]) {
      writeFileSync(join(into, url), file);
      writeFileSync(join(into, `${hash}.narinfo`), narinfoText);
    }
    writeFileSync(join(into, "nix-cache-info"), "StoreDir: /nix/store\n");
    writeFileSync(join(into, "top"), top.storePath);
  });
  return { folder, top: readFileSync(join(folder, "top"), "utf8") };
}

let client = null;

/** The launcher of the package narthex-client, which is what a machine that pulls has. */
export function smallClient() {
  const folder = join(KEPT, "bench/client");
  const build = [join(import.meta.dirname, "../../infra/setup/client.js"), "--folder", folder];
  client ??= run(process.execPath, build).then(() => join(folder, "bin/narthex.js"));
  return client;
}

import { promoting, pullingLarge } from "./pulling.ts";
// `npm run bench [-- SECTION…]` prints the table of docs/performance.md.

import { availableParallelism, cpus } from "node:os";
import { NIX } from "../support/nix-client.ts";
import { run } from "../support/processes.ts";
import { Bench, REPEATS } from "./bench.ts";
import { millionObjects } from "./collection.ts";
import { ingestion } from "./ingestion.ts";
import { largeCache } from "./large-cache/section.ts";
import { patchSizes, proxying, pulling, pullingSmall } from "./pulling.ts";
import { files, large, paths, repacking } from "./scale.ts";
import { differences, manySmallPaths } from "./sending.ts";
import { narinfo, push, small, substitution } from "./serving.ts";
import { storage, writes } from "./storage.ts";
import { strangers } from "./strangers.ts";

const SECTIONS = {
  substitution,
  small,
  pull: pulling,
  patches: patchSizes,
  "pull-small": pullingSmall,
  "pull-large": pullingLarge,
  proxy: proxying,
  promote: promoting,
  push,
  sending: differences,
  batches: manySmallPaths,
  narinfo,
  ingestion,
  storage,
  writes,
  repacking,
  large,
  files,
  paths,
  collection: millionObjects,
  strangers,
  million: largeCache,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
if (chosen.some((name) => !Object.hasOwn(SECTIONS, name))) {
  console.error(`The sections are ${Object.keys(SECTIONS).join(", ")}.`);
  process.exit(2);
}

const nix = (await run(NIX.newest, ["--version"])).stdout.trim();
console.log(`${availableParallelism()} × ${cpus()[0].model}; ${nix}; medians of ${REPEATS}\n`);
console.log("| Measure | Result | Target | |\n|---|---|---|---|");
const epilogues = [];
for (const name of chosen) {
  const bench = new Bench();
  epilogues.push(await SECTIONS[name](bench).finally(() => bench.close()));
}
for (const epilogue of epilogues) epilogue?.();

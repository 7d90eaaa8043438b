import { readFileSync } from "node:fs";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { localSystem, runBuild } from "../../src/build/index.ts";
import { bucketCastore } from "../../src/castore/bucket-castore.ts";
import { LAYOUTS } from "../../src/castore/layout.ts";
import { TreeBuilder } from "../../src/castore/tree-builder.ts";
import { MiB, toText, utf8 } from "../../src/codec/bytes.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { renderNar } from "../../src/nar-tree/render.ts";
import { readNar } from "../../src/nix/nar/reader.ts";
import { narOf } from "../support/paths.ts";
import { which } from "../support/processes.ts";
import { testWith } from "../support/programs.ts";

export const sandboxTest = (name, body) => testWith(["bwrap", "busybox"], name, body);

export const busybox = () => new Uint8Array(readFileSync(which("busybox")));

export const memoryCastore = () => bucketCastore(new MemoryBucket(), LAYOUTS.default, 1);

export const constraints = (changes) => ({
  system: localSystem(),
  minMemory: 0,
  availableRoPaths: [],
  networkAccess: false,
  provideBinSh: true,
  ...changes,
});

/** Runs a script in /work, with its inputs in /in. It must make /work/out. */
export const requestFor = (script, changes) => ({
  inputs: [],
  commandArgs: ["/bin/sh", "-ec", script],
  workingDir: "work",
  scratchPaths: ["work"],
  inputsDir: "in",
  outputs: ["work/out"],
  environmentVars: [],
  constraints: constraints(),
  additionalFiles: [],
  refscanNeedles: [],
  ...changes,
});

/** Stores a tree as test/support/paths.ts spells them, and gives it as an input. */
export async function input(castore, name, tree) {
  const builder = new TreeBuilder(LAYOUTS.default);
  const open = [];
  for await (const event of readNar(streamOf(narOf(tree)))) {
    if (event.type === "data") open.at(-1).pieces.push(event.bytes);
    else if (event.type !== "end") open.push({ ...event, pieces: [] });
    if (event.type === "directory") builder.enter(event.name);
    if (event.type !== "end") continue;
    const { name, pieces, ...node } = open.pop();
    if (node.type === "file") node.digest = await castore.blobs.put(streamOf(...pieces));
    if (node.type === "directory") builder.leave();
    else builder.add(name, node);
  }
  const { root, graph } = builder.finish();
  if (graph) await castore.directories.put(graph);
  return { name: utf8(name), node: root };
}

export async function narIn(castore, node) {
  const nar = await renderNar(castore, node, { layout: LAYOUTS.default, maxIngestBytes: 64 * MiB });
  return collect(nar.read(), nar.size);
}

/** The text of the one file that a build makes. */
export async function textBuilt(request, { castore = memoryCastore(), ...options } = {}) {
  const { outputs } = await runBuild(request, { castore, ...options }).catch((error) => {
    if (error.logTail) error.message += `\n${error.logTail}`;
    throw error;
  });
  const blob = await castore.blobs.open(outputs[0].node.digest);
  return toText(await collect(blob.read(), MiB));
}

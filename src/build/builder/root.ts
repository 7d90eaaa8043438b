import { chmod, lchown, mkdir, stat, symlink, writeFile } from "node:fs/promises";
import { toText } from "../../codec/bytes.ts";
import { invalid, quote } from "../../errors.ts";
import type { BuildRequest } from "../request.ts";
import { hasErrno, isWithin, lineage, pathOf } from "./files.ts";
import { HOST_USER } from "./host-user.ts";
import type { InputFolder } from "./inputs.ts";
import { type MachineOptions, readShell, systemFiles, unmet } from "./machine.ts";
import { KERNEL_FOLDERS, type Mount } from "./sandbox.ts";

/** Something with a place of its own in the sandbox. Nothing else may lie at or beneath it. */
type Leaf = { readonly path: Buffer } & (
  | { readonly type: "file"; readonly contents: Uint8Array; readonly mode: number }
  | { readonly type: "symlink"; readonly target: Uint8Array }
  | { readonly type: "mount"; readonly source?: Buffer; readonly isFolder: boolean }
);

/** What the sandbox's root holds when the command starts. */
export interface RootPlan {
  readonly folders: readonly string[];
  readonly leaves: readonly Leaf[];
}

export async function planRoot(
  request: BuildRequest,
  inputs: InputFolder,
  options: MachineOptions,
  signal: AbortSignal,
): Promise<RootPlan> {
  const { constraints, inputsDir, scratchPaths, workingDir } = request;
  const leaves: Leaf[] = [];
  const addFile = (path: string, contents: Uint8Array, mode = 0o644): void => {
    leaves.push({ path: pathOf(path), type: "file", contents, mode });
  };
  if (constraints?.provideBinSh) addFile("bin/sh", await readShell(options), 0o555);
  for (const name of KERNEL_FOLDERS) {
    leaves.push({ path: pathOf(name), type: "mount", isFolder: true });
  }
  for (const path of new Set(constraints?.availableRoPaths)) {
    const found = await stat(path).catch(() => undefined);
    if (!found) throw unmet(`this machine's ${quote(path)}`, "it does not exist");
    const isFolder = found.isDirectory();
    leaves.push({ path: pathOf(path.slice(1)), type: "mount", source: pathOf(path), isFolder });
  }
  for (const { name, node } of request.inputs) {
    const path = pathOf(inputsDir, name);
    // Mounting a symlink would mount whatever it points to on this machine.
    if (node.type === "symlink") {
      leaves.push({ path, ...node });
    } else {
      const source = await inputs.fetch(node, signal);
      leaves.push({ path, type: "mount", source, isFolder: node.type === "directory" });
    }
  }
  const isFree = (path: string): boolean =>
    !leaves.some((leaf) => isWithin(path, toText(leaf.path)));
  for (const output of request.outputs) {
    if (!isFree(output) || !scratchPaths.some((scratch) => isWithin(output, scratch))) {
      throw invalid(`the output ${quote(output)} is not in a place where the build can write`);
    }
  }
  // Of two files with one path, the later wins.
  const files = new Map(request.additionalFiles.map(({ path, contents }) => [path, contents]));
  for (const [path, contents] of files) addFile(path, contents);
  for (const { path, contents } of await systemFiles(constraints?.networkAccess === true)) {
    if (isFree(path)) addFile(path, contents);
  }
  return { folders: [inputsDir, ...scratchPaths, ...[workingDir].filter(isFree)], leaves };
}

/**
 * Makes the root on disk, and returns what to mount in it. Every folder is made before any leaf,
 * and a leaf only where nothing is yet. So neither we nor bubblewrap, which follows symlinks while
 * it can still see this machine, ever use a path that leads through a symlink or a mount.
 */
export async function makeRoot(root: string, { folders, leaves }: RootPlan): Promise<Mount[]> {
  const parents = leaves.map(({ path }) => toText(path).split("/").slice(0, -1).join("/"));
  for (const folder of new Set([...folders, ...parents].flatMap(lineage))) {
    await place(root, pathOf(folder), async (path) => {
      await mkdir(path);
      await chmod(path, 0o755);
    });
  }
  for (const leaf of leaves) await place(root, leaf.path, (path) => makeLeaf(path, leaf));
  return leaves.flatMap((leaf) =>
    leaf.type === "mount" && leaf.source ? { source: leaf.source, path: leaf.path } : [],
  );
}

async function makeLeaf(path: Buffer, leaf: Leaf): Promise<void> {
  if (leaf.type === "symlink") return symlink(Buffer.from(leaf.target), path);
  if (leaf.type === "mount")
    return leaf.isFolder ? mkdir(path) : writeFile(path, "", { flag: "wx" });
  await writeFile(path, leaf.contents, { flag: "wx" });
  await chmod(path, leaf.mode);
}

async function place(
  root: string,
  path: Buffer,
  make: (at: Buffer) => Promise<void>,
): Promise<void> {
  const at = pathOf(root, path);
  try {
    await make(at);
  } catch (cause) {
    const name = quote(`/${toText(path)}`);
    if (hasErrno(cause, "ENAMETOOLONG")) throw invalid(`the path ${name} is too long`, { cause });
    if (!hasErrno(cause, "EEXIST")) throw cause;
    throw invalid(`the build request puts something else at or beneath ${name}`, { cause });
  }
  if (HOST_USER) await lchown(at, HOST_USER.uid, HOST_USER.gid);
}

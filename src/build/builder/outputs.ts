import { constants, createReadStream, type Stats } from "node:fs";
import { chmod, lstat, readdir, readlink } from "node:fs/promises";
import type { Layout } from "../../castore/layout.ts";
import type { Castore } from "../../castore/services.ts";
import { TreeBuilder } from "../../castore/tree-builder.ts";
import { compareBytes, EMPTY, MiB, toText } from "../../codec/bytes.ts";
import { tap } from "../../codec/streams.ts";
import { quote } from "../../errors.ts";
import type { BuildOutput } from "../request.ts";
import { BuildFailure } from "./errors.ts";
import { hasErrno, lineage, pathOf } from "./files.ts";
import { NeedleScanner } from "./scanner.ts";

export interface OutputSink {
  readonly castore: Castore;
  readonly layout: Layout;
  readonly needles: readonly string[];
  readonly signal: AbortSignal;
}

/** Checks that an output exists, and that only real folders lead to it. */
export async function checkOutput(root: string, output: string): Promise<void> {
  for (const step of lineage(output)) {
    const found = await inspect(pathOf(root, step)).catch((error) => {
      if (!hasErrno(error, "ENOENT", "ENAMETOOLONG")) throw error;
      throw new BuildFailure(`the build did not make its output ${quote(`/${output}`)}`);
    });
    if (step !== output && !found.isDirectory()) {
      throw new BuildFailure(`${quote(`/${step}`)}, on the way to an output, is not a directory`);
    }
  }
}

/** Stores a checked output, and looks for needles in its files, names and symlink targets. */
export async function storeOutput(
  root: string,
  output: string,
  { castore, layout, needles, signal }: OutputSink,
): Promise<BuildOutput> {
  const tree = new TreeBuilder(layout);
  const scanner = new NeedleScanner(needles);
  function scanned(text: Uint8Array): Uint8Array {
    scanner.update(text);
    scanner.end();
    return text;
  }
  async function visit(inside: Buffer, name: Uint8Array): Promise<void> {
    signal.throwIfAborted();
    const path = pathOf(root, inside);
    const found = await inspect(path);
    if (found.isDirectory()) {
      tree.enter(name);
      const children = await readdir(path, "buffer");
      for (const child of children.sort(compareBytes)) {
        await visit(pathOf(inside, child), scanned(child));
      }
      tree.leave();
    } else if (found.isSymbolicLink()) {
      const target = new Uint8Array(await readlink(path, "buffer"));
      tree.add(name, { type: "symlink", target: scanned(target) });
    } else if (found.isFile()) {
      const digest = await castore.blobs.put(
        tap(read(path, signal), (piece) => scanner.update(piece)),
      );
      scanner.end();
      const executable = (found.mode & constants.S_IXUSR) !== 0;
      tree.add(name, { type: "file", digest, size: found.size, executable });
    } else {
      const problem = "is not a file, a directory or a symlink";
      throw new BuildFailure(`${quote(`/${toText(inside)}`)} ${problem}`);
    }
  }
  await visit(pathOf(output), EMPTY).catch((error) => {
    if (!hasErrno(error, "ENAMETOOLONG")) throw error;
    throw new BuildFailure(`the output ${quote(`/${output}`)} nests too deeply`);
  });
  const { root: node, graph } = tree.finish();
  if (graph) await castore.directories.put(graph);
  return { node, needles: scanner.found };
}

/** Opens the file only once it is read, so that a castore that fails first leaks nothing. */
async function* read(path: Buffer, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  yield* createReadStream(path, { highWaterMark: MiB, signal });
}

/** Follows no symlink, and gives back the right to read where the build took it away. */
async function inspect(path: Buffer): Promise<Stats> {
  const found = await lstat(path);
  const needed = found.isDirectory() ? 0o500 : found.isFile() ? 0o400 : 0;
  if ((found.mode & needed) !== needed) await chmod(path, found.mode | needed);
  return found;
}

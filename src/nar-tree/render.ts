import type { Layout } from "../castore/layout.ts";
import type { FileNode, Node } from "../castore/node.ts";
import type { BlobService, Castore } from "../castore/services.ts";
import type { Tree } from "../castore/tree-builder.ts";
import { mapAhead } from "../codec/concurrency.ts";
import { type ByteRange, type ByteStream, coalesce, overlapping } from "../codec/streams.ts";
import { invalid, NarthexError, notFound } from "../errors.ts";
import { NarEncoder } from "../nix/nar/writer.ts";
import { outline } from "./outline.ts";

/** Directories may be shared, so a few kilobytes of them can stand for any number of entries. */
export const MAX_RENDERED_ENTRIES = 500_000;

/** Against a file's weight of one: light enough to let files be opened ahead, yet not free. */
const FRAMING_WEIGHT = 1 / 64;

export interface RenderedNar {
  readonly size: number;
  /** Opens only the files that the range touches. */
  read(range?: ByteRange): ByteStream;
}

/** Framing, or a file's content. */
type Part = Uint8Array | FileNode;

/** The NAR of a castore tree. It is measured, and refused if too large, before any blob is read. */
export async function renderNar(
  castore: Castore,
  root: Node,
  { layout, maxIngestBytes }: { readonly layout: Layout; readonly maxIngestBytes: number },
): Promise<RenderedNar> {
  if (root.type === "directory" && root.size > MAX_RENDERED_ENTRIES * layout.entryWeight) {
    throw new NarthexError("too-large", `a NAR has at most ${MAX_RENDERED_ENTRIES} entries`);
  }
  const tree = await treeOf(castore, root);
  let size = 0;
  for (const part of partsOf(tree)) size += sizeOf(part);
  if (size > maxIngestBytes) {
    throw new NarthexError("too-large", `the NAR would be larger than ${maxIngestBytes} bytes`);
  }
  return {
    size,
    read: (range = { offset: 0, length: size }) => coalesce(readParts(castore.blobs, tree, range)),
  };
}

async function treeOf({ directories }: Castore, root: Node): Promise<Tree> {
  if (root.type !== "directory") return { root, graph: undefined };
  const graph = await directories.get(root.digest);
  if (!graph) throw notFound(`no closure has the root ${root.digest}`);
  if (graph.root.size !== root.size) {
    throw invalid(`the directory ${root.digest} has size ${graph.root.size}, not ${root.size}`);
  }
  return { root, graph };
}

function* partsOf(tree: Tree): Generator<Part> {
  const encoder = new NarEncoder();
  for (const event of outline(tree)) {
    yield encoder.encode(event);
    if (event.type !== "file") continue;
    encoder.skip(event.size);
    yield event;
  }
}

function sizeOf(part: Part): number {
  return part instanceof Uint8Array ? part.length : part.size;
}

async function* readParts(blobs: BlobService, tree: Tree, range: ByteRange): ByteStream {
  const opened = mapAhead(
    overlapping(partsOf(tree), sizeOf, range),
    async ({ item, start, end }) => {
      if (item instanceof Uint8Array) return [item.subarray(start, end)];
      const blob = await blobs.open(item.digest);
      if (!blob) throw notFound(`no blob has the digest ${item.digest}`);
      if (blob.size !== item.size) {
        throw invalid(`the blob ${item.digest} has ${blob.size} bytes, not ${item.size}`);
      }
      return blob.read({ offset: start, length: end - start });
    },
    { weigh: ({ item }) => (item instanceof Uint8Array ? FRAMING_WEIGHT : 1) },
  );
  for await (const pieces of opened) yield* pieces;
}

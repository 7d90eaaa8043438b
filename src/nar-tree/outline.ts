import { entriesOf } from "../castore/directory.ts";
import type { FileNode, Node } from "../castore/node.ts";
import type { Tree } from "../castore/tree-builder.ts";
import { EMPTY } from "../codec/bytes.ts";
import type { NarEvent } from "../nix/nar/events.ts";
import { NarEncoder } from "../nix/nar/writer.ts";

/** A NAR event that, where it opens a file, also has the file's digest. */
export type OutlineEvent =
  Exclude<NarEvent, { type: "file" | "data" }> | (FileNode & { readonly name: Uint8Array });

/** The events of a tree's NAR, without the files' data. */
export function* outline({ root, graph }: Tree): Generator<OutlineEvent> {
  function* walk(name: Uint8Array, node: Node): Generator<OutlineEvent> {
    yield { ...node, name };
    if (node.type === "directory" && graph) {
      for (const entry of entriesOf(graph.get(node.digest))) yield* walk(entry.name, entry.node);
    }
    yield { type: "end" };
  }
  yield* walk(EMPTY, root);
}

/** Each file of a tree, in NAR order, with the offset of its first byte there. */
export function* fileOffsets(tree: Tree): Generator<{ file: FileNode; offset: number }> {
  const encoder = new NarEncoder();
  let offset = 0;
  for (const event of outline(tree)) {
    offset += encoder.encode(event).length;
    if (event.type !== "file") continue;
    yield { file: event, offset };
    encoder.skip(event.size);
    offset += event.size;
  }
}

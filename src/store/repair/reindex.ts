import { z } from "zod";
import { INDEX_PREFIX, type IndexWriter } from "../../castore/small-files/small-file-index.ts";
import { utf8 } from "../../codec/bytes.ts";
import { hasCode } from "../../errors.ts";
import { fileOffsets } from "../../nar-tree/outline.ts";
import type { Cache } from "../cache.ts";
import { CursorSchema, walkCaches } from "../jobs/cursor.ts";
import { Task, type TaskDefinition } from "../jobs/task.ts";
import { isChunk, type Recipe } from "../nars/recipe.ts";
import { loadTree } from "../paths/content.ts";
import type { Store } from "../store.ts";

/** Lives among the index's objects, so that whoever deletes the index deletes this too. */
const WITNESS = `${INDEX_PREFIX}built`;

const RebuildSchema = z.object({
  cursor: CursorSchema.optional(),
  done: z.boolean(),
  error: z.string().optional(),
});

type Rebuild = z.infer<typeof RebuildSchema>;

const REBUILD: TaskDefinition<Rebuild> = {
  name: "reindex",
  schema: RebuildSchema,
  async step(store, { cursor: from }, isSpent) {
    if (!from) await store.bucket.put(WITNESS, utf8("{}"));
    const index = store.castore.smallFiles.writer();
    async function* indexCache(cache: Cache, after: string | undefined): AsyncGenerator<string> {
      for await (const { name, value } of cache.nars.scan({ after })) {
        if (value.kind === "recipe") await indexRecipe(store, value, index);
        yield name;
      }
    }
    const cursor = await walkCaches(store, from, isSpent, indexCache);
    await index.flush();
    return { cursor, done: !cursor };
  },
  giveUp: (_, error) => ({ done: true, error }),
  isDone: ({ done }) => done,
};

export function reindexing(store: Store): Task<Rebuild> {
  return new Task(store, REBUILD);
}

export function startReindexing(store: Store): Promise<void> {
  return reindexing(store).start({ done: false });
}

/** Whether the small-file index has been deleted, or its last rebuild failed. */
export async function needsReindexing(store: Store): Promise<boolean> {
  const { current, last } = await reindexing(store).read();
  return !current && (last?.error !== undefined || !(await store.bucket.head(WITNESS)));
}

/** A recipe and its directories say where each file lies, so no chunk is read. */
async function indexRecipe(store: Store, recipe: Recipe, index: IndexWriter): Promise<void> {
  const tree = await loadTree(store, recipe.root).catch((error) => {
    // Verification reports it, and the push that heals it indexes it.
    if (!hasCode(error, "damaged")) throw error;
  });
  if (!tree) return;
  const large = new Set(recipe.blobs);
  const pieces = recipe.pieces.values();
  let piece = pieces.next().value;
  let start = 0;
  for (const { file, offset } of fileOffsets(tree)) {
    for (; piece && start + piece.size <= offset; piece = pieces.next().value) start += piece.size;
    if (!piece || !isChunk(piece) || file.size === 0 || large.has(file.digest)) continue;
    const { digest, size } = file;
    await index.add([{ digest, size, bundle: piece.digest, offset: offset - start }]);
  }
}

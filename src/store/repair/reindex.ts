import { z } from "zod";
import type { Row } from "../../bucket/table.ts";
import { INDEX_PREFIX } from "../../castore/small-file-index.ts";
import { EMPTY, toText, utf8 } from "../../codec/bytes.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { hasCode } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { walkCaches } from "../caches/walk.ts";
import { CursorSchema } from "../jobs/cursor.ts";
import { Task, type TaskDefinition, type TaskRecord } from "../jobs/task.ts";
import { loadChain, readRecipe } from "../nars/chain.ts";
import { contentIndexOf, contentRows } from "../nars/content-index.ts";
import { readTree } from "../nars/read-tree.ts";
import type { Store } from "../store.ts";

/** Lives among the index's objects, so that whoever deletes the index deletes this too. */
const WITNESS = `${INDEX_PREFIX}built`;

/** What the witness says. An index that format 1 built knows only small files. */
const EDITION = '{"edition":2}';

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
    if (!from) await store.bucket.put(WITNESS, utf8(EDITION));
    const index = contentIndexOf(store).writer();
    async function* indexCache(cache: Cache, after: string | undefined): AsyncGenerator<string> {
      const read = async ({ name }: Row<NarName>) => ({
        name,
        named: await readRecipe(cache, name),
      });
      for await (const { name, named } of mapAhead(cache.nars.list({ after }), read)) {
        const tree = await (
          named && loadChain(cache, named).then((chain) => readTree(store, chain))
        )?.catch((error) => {
          // Verification reports it, and the push that heals it indexes it.
          if (!hasCode(error, "damaged")) throw error;
        });
        if (named && tree)
          await index.add(contentRows(cache.id, name, named.recipe.storage.pieces, tree));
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

/** Whether the index has been deleted or is of an earlier format, or its last rebuild failed. */
export async function needsReindexing(
  store: Store,
  { current, last }: TaskRecord<Rebuild>,
): Promise<boolean> {
  if (current || last?.error !== undefined) return !current;
  return toText((await (await store.bucket.get(WITNESS))?.bytes()) ?? EMPTY) !== EDITION;
}

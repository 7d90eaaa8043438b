import { type ObjectInfo, PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { OBJECT_KINDS, prefixOf } from "../../castore/layout.ts";
import { inBatches } from "../../codec/concurrency.ts";
import { PACKS_PREFIX } from "../nars/recipe.ts";
import type { Store } from "../store.ts";
import { loadShard, type MarkShard, shardCount, shardOf } from "./marks.ts";
import { cutoffOf, type Run } from "./run.ts";

const SWEPT = [
  ...OBJECT_KINDS.map((kind) => ({ kind, prefix: prefixOf(kind), pattern: /^[0-9a-f]{64}$/ })),
  { kind: "packs", prefix: PACKS_PREFIX, pattern: /^[0-9a-f]{20}$/ },
] as const;

/** Deletes the packs and loose objects that bear no mark. Returns whether it got to the end. */
export async function sweep(store: Store, run: Run, isSpent: () => boolean): Promise<boolean> {
  const { bucket, settings } = store;
  const cutoff = cutoffOf(run, settings.grace);
  const resumeAt = SWEPT.findIndex(({ prefix }) => run.after?.startsWith(prefix));
  let shard: MarkShard | undefined;
  for (const { kind, prefix, pattern } of SWEPT.slice(Math.max(resumeAt, 0))) {
    if (run.sparesLoose && kind !== "packs") continue;
    const after = run.after?.startsWith(prefix) ? run.after : undefined;
    for await (const page of inBatches(listAll(bucket, { prefix, after }), PAGE_SIZE)) {
      const garbage: ObjectInfo[] = [];
      for (const object of page) {
        const digest = object.key.slice(object.key.lastIndexOf("/") + 1);
        if (!pattern.test(digest)) continue;
        if (!shard?.covers(digest)) shard = await loadShard(bucket, run, shardOf(run, digest));
        if (shard.needs(digest)) continue;
        // Youth protects only chunks. A young list or closure without a mark may name old garbage.
        const isSpared = shard.has(digest) || (kind === "chunks" && object.writtenAt > cutoff);
        if (!isSpared) garbage.push(object);
        if (isSpared || run.dryRun) run.measured.awaitingDeletionBytes += object.size;
      }
      if (!run.dryRun) await bucket.delete(garbage.map(({ key }) => key));
      run.tally[kind] += garbage.length;
      run.tally.bytes += garbage.reduce((sum, { size }) => sum + size, 0);
      run.after = page.at(-1)?.key;
      if (isSpent()) return false;
    }
  }
  return true;
}

/** Drops the index rows of unmarked recipes and bundles. Its places are `<shard>:<key of a run>`. */
export async function pruneIndex(store: Store, run: Run, isSpent: () => boolean): Promise<boolean> {
  const [first = "0", resumeAfter = ""] = run.after?.split(":") ?? [];
  for (let number = Number(first); number < shardCount(run); number++) {
    const shard = await loadShard(store.bucket, run, number);
    for (const index of [store.castore.smallFiles, store.index]) {
      for (const indexRun of await index.runs()) {
        if (number === Number(first) && indexRun.key <= resumeAfter) continue;
        await index.prune(indexRun, (holder) => !shard.covers(holder) || shard.has(holder));
        run.after = `${number}:${indexRun.key}`;
        if (isSpent()) return false;
      }
    }
  }
  return true;
}

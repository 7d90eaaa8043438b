import type { ObjectInfo } from "../../bucket/bucket.ts";
import type { SmallFileIndex } from "../../castore/small-file-index.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import type { ContentIndex } from "../nars/content-index.ts";
import { contentIndexOf } from "../nars/content-index.ts";
import type { Store } from "../store.ts";
import { behindGate, rest } from "./behind-gate.ts";
import { settledBefore } from "./marking.ts";
import { loadShard, shardCount } from "./marks.ts";

/** Any more wait for the next collection. */
const MAX_YOUNG_RUNS = 500;

interface IndexRun {
  readonly index: SmallFileIndex | ContentIndex;
  readonly indexRun: ObjectInfo;
}

/** Drops the index rows of unmarked recipes and bundles. Its places are `<shard>:<key of a run>`. */
export async function pruneIndex(store: Store, step: Step): Promise<boolean> {
  if (await rest(store, step)) return false;
  const { run, isSpent } = step;
  const [first = "0", resumeAfter = ""] = run.after?.split(":") ?? [];
  for (let number = Number(first); number < shardCount(run); number++) {
    const shard = await loadShard(store.bucket, run, number);
    const isMarked = (holder: string): boolean => !shard.covers(holder) || shard.has(holder);
    const young: IndexRun[] = [];
    for (const index of [store.castore.smallFiles, contentIndexOf(store)]) {
      for (const indexRun of await index.runs()) {
        if (indexRun.writtenAt >= settledBefore(run)) {
          if (
            indexRun.writtenAt <= cutoffOf(run, store.settings.grace) &&
            young.length < MAX_YOUNG_RUNS
          )
            young.push({ index, indexRun });
        } else if (number > Number(first) || indexRun.key > resumeAfter) {
          await index.prune(indexRun, isMarked);
          run.after = `${number}:${indexRun.key}`;
          if (isSpent()) return false;
        }
      }
    }
    await pruneYoung(store, step, young, isMarked);
  }
  return true;
}

/** A young run may have rows whose recipe is on its way. Only a short grace period asks for this. */
async function pruneYoung(
  store: Store,
  step: Step,
  young: readonly IndexRun[],
  isMarked: (holder: string) => boolean,
): Promise<void> {
  const stale: IndexRun[] = [];
  for (const each of young)
    if (await each.index.needsPruning(each.indexRun, isMarked)) stale.push(each);
  if (stale.length === 0) return;
  await behindGate(store, step, (held) =>
    stale.map(
      ({ index, indexRun }) =>
        () =>
          index.prune(indexRun, (holder) => isMarked(holder) || held.has(holder)),
    ),
  );
}

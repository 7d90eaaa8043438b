import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { OBJECT_KINDS, prefixOf } from "../../castore/layout.ts";
import { inBatches } from "../../codec/concurrency.ts";
import type { ShortHashes } from "../../codec/short-hashes.ts";
import { PACKS_PREFIX } from "../documents/storage.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import type { Store } from "../store.ts";
import { behindGate, rest } from "./behind-gate.ts";
import { loadShard, type MarkShard, shardOf } from "./marks.ts";

const SWEPT = [
  ...OBJECT_KINDS.map((kind) => ({ kind, prefix: prefixOf(kind), pattern: /^[0-9a-f]{64}$/ })),
  { kind: "packs", prefix: PACKS_PREFIX, pattern: /^[0-9a-f]{20}$/ },
] as const;

/** For one closing of the gate. About 20 MB. */
const MAX_GARBAGE = 100_000;

interface Garbage {
  readonly kind: (typeof SWEPT)[number]["kind"];
  readonly key: string;
  readonly size: number;
}

/** Deletes the packs and loose objects that bear no mark. Returns whether it got to the end. */
export async function sweep(store: Store, step: Step): Promise<boolean> {
  if (await rest(store, step)) return false;
  const { run } = step;
  let garbage: Garbage[] = [];
  const isFinished = await findGarbage(store, step, garbage);
  function* deletions(held: ShortHashes): Generator<() => Promise<void>> {
    garbage = garbage.filter(
      ({ kind, key }) => !held.has(idOf(key)) && (kind === "packs" || !run.sparesLoose),
    );
    // A delete may fail in part, so each kind has its own calls, in the order of their listing.
    for (const some of Map.groupBy(garbage, ({ kind }) => kind).values()) {
      for (let at = 0; at < some.length; at += PAGE_SIZE)
        yield () => store.bucket.delete(some.slice(at, at + PAGE_SIZE).map(({ key }) => key));
    }
  }
  if (!run.dryRun && garbage.length > 0) await behindGate(store, step, deletions);
  for (const { kind, size } of garbage) {
    run.tally[kind]++;
    run.tally.bytes += size;
  }
  return isFinished;
}

function idOf(key: string): string {
  return key.slice(key.lastIndexOf("/") + 1);
}

/** With the gate open, since listing takes most of the time. */
async function findGarbage(
  store: Store,
  { run, isSpent }: Step,
  garbage: Garbage[],
): Promise<boolean> {
  const { bucket, settings } = store;
  const cutoff = cutoffOf(run, settings.grace);
  const resumeAt = SWEPT.findIndex(({ prefix }) => run.after?.startsWith(prefix));
  let shard: MarkShard | undefined;
  for (const { kind, prefix, pattern } of SWEPT.slice(Math.max(resumeAt, 0))) {
    if (run.sparesLoose && kind !== "packs") continue;
    const after = run.after?.startsWith(prefix) ? run.after : undefined;
    for await (const page of inBatches(listAll(bucket, { prefix, after }), PAGE_SIZE)) {
      for (const { key, size, writtenAt } of page) {
        const id = idOf(key);
        if (!pattern.test(id)) continue;
        if (!shard?.covers(id)) shard = await loadShard(bucket, run, shardOf(run, id));
        if (shard.needs(id)) continue;
        // Youth protects only chunks. A young list or closure without a mark may name old garbage.
        const isSpared = shard.has(id) || (kind === "chunks" && writtenAt > cutoff);
        if (!isSpared) garbage.push({ kind, key, size });
        if (isSpared || run.dryRun) run.measured.awaitingDeletionBytes += size;
      }
      run.after = page.at(-1)?.key;
      if (isSpent() || garbage.length >= MAX_GARBAGE) return false;
    }
  }
  return true;
}

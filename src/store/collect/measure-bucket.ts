import { type ObjectInfo, PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll, listLevel } from "../../bucket/objects.ts";
import { inBatches } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { CACHES_PREFIX } from "../cache.ts";
import { checkedCaches } from "../caches/checked.ts";
import type { Run, Step } from "../jobs/collection-run.ts";
import { recordStats } from "../status/sizes.ts";
import type { Store } from "../store.ts";

const STAGED = /^caches\/[^/]+\/(?:uploads|scratch)\//;

/**
 * Adds up every object, a folder at a time: MinIO loses its place between `main-dev/` and `main/`.
 * Returns whether it got to the end.
 */
export async function measureBucket(store: Store, { run, isSpent }: Step): Promise<boolean> {
  const { bucket } = store;
  const { after: from } = run;
  const prefixes = (await checkedCaches(store)).map(({ prefix }) => prefix);
  for await (const { objects, folders = [] } of listLevel(bucket, { prefix: "" })) {
    if (from === undefined) count(run, objects);
    prefixes.push(...folders.filter((folder) => folder !== CACHES_PREFIX));
  }
  for (const prefix of [...new Set(prefixes)].sort()) {
    const after = from?.startsWith(prefix) ? from : undefined;
    if (from && !after && prefix < from) continue;
    for await (const page of inBatches(listAll(bucket, { prefix, after }), PAGE_SIZE)) {
      count(run, page);
      run.after = page.at(-1)?.key;
      if (isSpent()) return false;
    }
  }
  await recordStats(store, run.measured, run.metDestroyed);
  return true;
}

function count({ measured }: Run, objects: readonly ObjectInfo[]): void {
  measured.objects += objects.length;
  measured.storedBytes += sumOf(objects, ({ size }) => size);
  measured.stagedBytes += sumOf(objects, ({ key, size }) => (STAGED.test(key) ? size : 0));
}

import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { inBatches } from "../../codec/concurrency.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import type { Cache } from "../cache.ts";
import { CacheRegistry } from "../caches/registry.ts";
import { isManaged } from "../documents/cache-ids.ts";
import type { Run, Step } from "../jobs/collection-run.ts";
import { cutoffOf } from "../jobs/collection-run.ts";
import { MultipartUploads } from "../staging/multipart.ts";
import { goneNars } from "./purge.ts";

const TALLIES: Readonly<Record<string, keyof Run["tally"]>> = {
  paths: "paths",
  nars: "nars",
  uploads: "uploads",
  logs: "attachments",
  realised: "attachments",
  debuginfo: "attachments",
};

/** After a real run has said yes, the cache cannot be restored. */
export async function isToBeEmptied({ store, id }: Cache, run: Run): Promise<boolean> {
  if (!isManaged(id) || store.settings.caches.some((cache) => cache.id === id)) return false;
  const registry = new CacheRegistry(store.bucket);
  if (!(await registry.isDestroyed(id))) return false;
  const cutoff = run.isScheduled ? cutoffOf(run, store.settings.grace) : Number.POSITIVE_INFINITY;
  return run.dryRun || registry.giveUp(id, cutoff);
}

/**
 * Deletes a destroyed cache's folder, which leaves its packs to the sweep. It needs no notice,
 * since nothing may rely on these objects. What a late push adds goes with the next run.
 */
export async function* emptyDestroyed(
  cache: Cache,
  step: Step,
  from: string,
): AsyncGenerator<string> {
  const { run } = step;
  const { bucket } = cache.store;
  if (!run.dryRun) {
    for await (const abort of new MultipartUploads(cache).begunBy(Number.POSITIVE_INFINITY))
      yield await abort().then(() => "");
  }
  const after = from.startsWith(cache.prefix) ? from : undefined;
  for await (const page of inBatches(listAll(bucket, { prefix: cache.prefix, after }), PAGE_SIZE)) {
    // Not before, since an emptied folder may linger.
    run.metDestroyed = true;
    if (!run.dryRun) await bucket.delete(page.map(({ key }) => key));
    for (const { key, size } of page) {
      const [folder = "", name = ""] = key.slice(cache.prefix.length).split("/");
      const tally = TALLIES[folder];
      if (tally) run.tally[tally]++;
      run.tally.bytes += size;
      if (run.dryRun && tally === "nars") await goneNars(cache, step).add(shortHash(name));
    }
    yield page.at(-1)?.key ?? "";
  }
}

import type { Pile } from "../../bucket/piles.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import type { Cache } from "../cache.ts";
import type { Step } from "../jobs/collection-run.ts";
import { endUnwanted } from "../retention/unwanted.ts";
import { MAX_NOTICED_KEYS } from "../safety/notices.ts";
import { type Leftover, leftovers, leftoversLabel, loadFindings } from "./census.ts";

/** What one bucket call counts for in a batch, so that a batch takes about two minutes at most. */
const CALL_WEIGHT = 3;

/** The recipes and aliases that this run has deleted, or that a dry run would have. */
export function goneNars(cache: Cache, { piles }: Step): Pile<number> {
  return piles.pile(`gone/${cache.id}/`);
}

/** Ends the leftovers. Each batch costs a listing of the paths, so the batches are large. */
export async function* purge(cache: Cache, step: Step, after = "0"): AsyncGenerator<string> {
  const { run } = step;
  let done = Number(after);
  while (done < leftovers(cache, step).length) {
    const batch = await nextBatch(leftovers(cache, step).read(done));
    const grace = run.grace ?? cache.store.settings.grace;
    const ended = run.dryRun
      ? batch
      : await endUnwanted(cache, batch, await loadFindings(cache, step, "seen"), grace);
    for (const { tally, size, file } of ended) {
      if (tally) run.tally[tally]++;
      run.tally.bytes += size;
      if (tally === "nars" && file) await goneNars(cache, step).add(shortHash(file));
    }
    done += batch.length;
    yield String(done);
  }
  step.piles.drop(leftoversLabel(cache));
}

async function nextBatch(rest: AsyncIterable<Leftover>): Promise<Leftover[]> {
  const batch: Leftover[] = [];
  let weight = 0;
  for await (const leftover of rest) {
    batch.push(leftover);
    const calls = leftover.withdrawAs ? 2 : Number(leftover.writtenAt !== undefined);
    weight += 1 + CALL_WEIGHT * calls;
    if (weight >= MAX_NOTICED_KEYS) break;
  }
  return batch;
}

import { firstNames } from "../../bucket/table.ts";
import { drain } from "../../codec/streams.ts";
import type { Cache } from "../cache.ts";
import { isolated, type Stage, type Step } from "../jobs/collection-run.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { reportsOf } from "../paths/reports.ts";
import { EXPIRY } from "../retention/expiry.ts";
import { listAgedUploads, takeCensus } from "./census.ts";
import { emptyDestroyed, isToBeEmptied } from "./destroyed.ts";
import { purge } from "./purge.ts";
import {
  abortAbandonedMultiparts,
  dropStaleReports,
  findDebugInfo,
  findDeletedUploads,
  findLogs,
  findRealisations,
  findUploads,
} from "./tidy-files.ts";
import { findFreedBases, findNars, surveyNars } from "./tidy-nars.ts";
import { tidyPatches } from "./tidy-patches.ts";

/** Any more wait for `verify`. */
const MAX_RECHECKS = 1000;

/** Its stages by name. Each builds on those before it, so a failure ends the chore. */
type Chore = Readonly<Record<string, Stage>>;

/** Saved places hold the stages' names. Rename a stage whose piles or places change their meaning. */
const CHORES: readonly Chore[] = [
  EXPIRY,
  { abortMultiparts: abortAbandonedMultiparts },
  {
    listAgedUploads,
    takeCensus,
    dropStaleReports,
    findUploads,
    findDeletedUploads,
    findLogs,
    findRealisations,
    findDebugInfo,
    surveyNars,
    findNars,
    purge,
    // Keyframes go after their leaves, and a whole NAR after its keyframes.
    findFreedKeyframes: findFreedBases,
    purgeKeyframes: purge,
    findFreedWholes: findFreedBases,
    purgeWholes: purge,
    tidyPatches,
    dropEmptyCatalog,
  },
  { recheckDamaged },
];

/** Clears one cache of what nothing needs. */
export async function* tidyCache(cache: Cache, step: Step, from = ""): AsyncGenerator<string> {
  yield* (await isToBeEmptied(cache, step.run))
    ? emptyDestroyed(cache, step, from)
    : doChores(cache, step, from);
  dropPiles(cache, step);
  if (!step.run.dryRun) step.piles.drop(`gone/${cache.id}/`);
}

/** Its places are `<stage>:<place in that>`, and `<stage>.` once the stage is done. */
async function* doChores(cache: Cache, step: Step, from: string): AsyncGenerator<string> {
  const [, stopped = "", resumeAfter] = /^(\w+)(?::(.*)|\.)$/s.exec(from) ?? [];
  const first = CHORES.findIndex((chore) => Object.hasOwn(chore, stopped));
  // Another release's place says nothing of which piles are complete, so the cache starts again.
  if (first < 0) dropPiles(cache, step);
  async function* doChore(chore: Chore): AsyncGenerator<string> {
    const stages = Object.entries(chore);
    const at = stages.findIndex(([name]) => name === stopped);
    for (const [name, stage] of stages.slice(at >= 0 && resumeAfter !== undefined ? at : at + 1)) {
      const work = stage(cache, step, (name === stopped && resumeAfter) || undefined);
      if (work instanceof Promise) await work;
      else for await (const place of work) yield `${name}:${place ?? ""}`;
      yield `${name}.`;
    }
  }
  for (const chore of CHORES.slice(Math.max(first, 0)))
    yield* isolated(cache, step.run, doChore(chore));
}

function dropPiles(cache: Cache, { piles }: Step): void {
  piles.drop(`tidy/${cache.id}/`);
}

/** What was lost may have come back by any way, so each collection looks again. */
async function recheckDamaged(cache: Cache, step: Step): Promise<void> {
  if (step.run.dryRun) return;
  const paths = await firstNames(reportsOf(cache, "damaged").list(), MAX_RECHECKS);
  await cache.store.enqueue(paths.map((path) => ({ type: "recheck-path", cache: cache.id, path })));
}

/** The next run brings the catalog up to date anyway, but an emptied cache should leave nothing. */
async function dropEmptyCatalog(cache: Cache): Promise<void> {
  if ((await firstNames(cache.paths.list(), 1)).length === 0)
    await drain(pathCatalog(cache).scan());
}

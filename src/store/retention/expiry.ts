import { loadHashes, type Pile } from "../../bucket/piles.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { type ShortHashes, ShortHashesBuilder, shortHash } from "../../codec/short-hashes.ts";
import { isHeld } from "../../contract/path-states.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { addToSample, SAMPLE_SIZE, type Stage, type Step } from "../jobs/collection-run.ts";
import { pathCatalog, referencesOf } from "../paths/catalog.ts";
import { flagExpiring, revive } from "../safety/flags.ts";
import { planExpiry, planOf } from "./expiry-plan.ts";
import { type Doomed, findRoots, removeFlagged } from "./flag-then-remove.ts";

/** How many paths are removed between two chances to stop. */
const BATCH = 120;

/** Plans once, and then takes both steps of removal in as many invocations as that needs. */
export const EXPIRY: Readonly<Record<string, Stage>> = {
  refreshCatalog,
  planExpiry,
  rehearse,
  reviveKept,
  flagUnwanted,
  look,
  removeDue,
};

/** Has each due path's hash, alone and with its flag. */
export async function loadDuePaths(cache: Cache, step: Step): Promise<ShortHashes> {
  const due = new ShortHashesBuilder();
  for await (const { hash, flag } of planOf(cache, step).due.read()) {
    due.add(hash);
    due.add(`${hash} ${flag}`);
  }
  return due.finish();
}

async function* refreshCatalog(cache: Cache, _: Step, after?: string): AsyncGenerator<string> {
  if (!cache.settings.retention) return;
  for await (const { hash } of pathCatalog(cache.listedOnce()).scan(after)) yield hash;
}

async function rehearse(cache: Cache, step: Step): Promise<void> {
  const { run } = step;
  if (!run.dryRun) return;
  const { toFlag, due } = planOf(cache, step);
  run.tally.expiring += toFlag.length;
  run.tally.paths += due.length;
  for (const pile of [due, toFlag]) {
    for await (const { hash } of pile.read()) {
      const stored = await cache.paths.readToHeal(hash);
      if (stored?.value) addToSample(run, stored.value.info.path);
      if (run.sample.length === SAMPLE_SIZE) return;
    }
  }
}

function reviveKept(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  return workThrough(step, planOf(cache, step).toRevive, after, (hash) => revive(cache, hash));
}

function flagUnwanted(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  const { run } = step;
  return workThrough(
    step,
    planOf(cache, step).toFlag,
    after,
    ({ hash, lastUse }) =>
      flagExpiring(cache, hash, run.id, ({ usedAt, pushedAt, info, expiring }) => {
        const isStillUnused = (usedAt ?? pushedAt) <= lastUse;
        if (isStillUnused) addToSample(run, info.path);
        return isStillUnused && expiring?.mark !== run.id;
      }),
    (isFlagged) => {
      run.tally.expiring += Number(isFlagged);
    },
  );
}

async function* workThrough<Row, Result>(
  { run }: Step,
  pile: Pile<Row>,
  after: string | undefined,
  work: (row: Row) => Promise<Result>,
  count?: (result: Result) => void,
): AsyncGenerator<string> {
  if (run.dryRun) return;
  let done = Number(after ?? 0);
  for await (const result of mapAhead(pile.read(done), work)) {
    count?.(result);
    yield String(++done);
  }
}

async function* look(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  const plan = planOf(cache, step);
  if (step.run.dryRun || plan.due.length === 0) return;
  const due = await loadDuePaths(cache, step);
  const isNoted = new Uint8Array(due.size);
  const spare = async (hash: PathHash): Promise<void> => {
    const index = due.indexOf(shortHash(hash));
    if (index === undefined || isNoted[index]) return;
    isNoted[index] = 1;
    await plan.spared.add(shortHash(hash));
  };
  if (!after) for (const hash of await findRoots(cache, (each) => due.has(each))) await spare(hash);
  for await (const summary of pathCatalog(cache).scan(after)) {
    const { hash, state, expiring } = summary;
    if (isHeld(state) && !(expiring && due.has(`${hash} ${expiring.mark}`))) {
      for (const reference of await referencesOf(cache, summary))
        if (due.has(reference)) await spare(reference);
    }
    yield hash;
  }
}

async function* removeDue(cache: Cache, step: Step, after = "0"): AsyncGenerator<string> {
  const { run } = step;
  if (run.dryRun) return;
  const plan = planOf(cache, step);
  const earlier = await loadHashes(plan.spared);
  const added = new Set<PathHash>();
  const unsaved: PathHash[] = [];
  const spared = {
    has: (hash: PathHash) => added.has(hash) || earlier.has(hash),
    add: (hash: PathHash) => added.has(hash) || (added.add(hash) && unsaved.push(hash)),
  };
  let done = Number(after);
  for await (const batch of withinWaves(plan.due.read(done))) {
    for (const { info } of await removeFlagged(cache, batch, spared, "expired")) {
      run.tally.paths++;
      addToSample(run, info.path);
    }
    for (const hash of unsaved.splice(0)) await plan.spared.add(shortHash(hash));
    done += batch.length;
    yield String(done);
  }
}

async function* withinWaves(
  due: AsyncIterable<Doomed & { wave: number }>,
): AsyncGenerator<Doomed[]> {
  let batch: (Doomed & { wave: number })[] = [];
  for await (const path of due) {
    if (batch.length === BATCH || (batch[0] && batch[0].wave !== path.wave)) {
      yield batch;
      batch = [];
    }
    batch.push(path);
  }
  if (batch.length > 0) yield batch;
}

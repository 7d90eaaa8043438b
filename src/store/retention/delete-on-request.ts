import { randomId } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { isHeld } from "../../contract/path-states.ts";
import { MAX_PATHS_PER_DELETE, MAX_PATHS_PER_DRY_RUN } from "../../contract/retention.ts";
import { conflict, NarthexError, notFound } from "../../errors.ts";
import { hashPart, isPathHash, type PathHash, type StorePath } from "../../nix/store-path.ts";
import { auditPaths } from "../audit/log.ts";
import type { Cache } from "../cache.ts";
import type { ClaimName } from "../documents/claim.ts";
import { DELETED, formerRecipeOf, type PathRecord } from "../documents/record.ts";
import { forgetNars } from "../patches/kept.ts";
import { referencesOf } from "../paths/catalog.ts";
import { awaitedPaths } from "../safety/claims.ts";
import { flagExpiring, unflag } from "../safety/flags.ts";
import { refuseIfOnHold } from "../safety/hold.ts";
import { HEAD_START } from "../safety/notices.ts";
import { banPaths } from "./bans.ts";
import { findRoots, removeFlagged } from "./flag-then-remove.ts";
import { changedPaths } from "./needs.ts";
import type { PathNode } from "./reference-graph.ts";
import { PathGraph } from "./reference-graph.ts";
import type { Survey } from "./release-nars.ts";
import { releaseNars, surveyPaths } from "./release-nars.ts";
import { readPins } from "./roots.ts";

const MAX_ATTEMPTS = 3;
const MAX_NAMED = 5;

export interface DeleteOptions {
  /** Whether all that depends on the paths goes too. */
  readonly referrers?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
  /** Whether to break closures that are pinned in caches which inherit from this one. */
  readonly despiteHeirs?: boolean | undefined;
  /** Those of the paths whose NARs may not be pushed again. They may have been removed before. */
  readonly ban?: readonly PathHash[] | undefined;
  /** The referrers that may go. If there is another, none does. */
  readonly only?: readonly PathHash[] | undefined;
}

export interface Deletion {
  /** Referrers first. */
  readonly deleted: StorePath[];
  /** Those that were not ingested. Their uploads go at once, so they cannot be restored. */
  readonly final: StorePath[];
}

interface Plan {
  /** Referrers first. */
  readonly waves: readonly (readonly PathHash[])[];
  readonly survey: Survey;
}

export async function deletePath(
  cache: Cache,
  hash: PathHash,
  options?: DeleteOptions,
): Promise<StorePath[]> {
  return (await deletePaths(cache, [hash], options)).deleted;
}

/** Removes paths now, or refuses them all. Returns what went or would go. */
export async function deletePaths(
  cache: Cache,
  paths: readonly (PathHash | StorePath)[],
  options: DeleteOptions = {},
): Promise<Deletion> {
  const { ban = [] } = options;
  if (!options.dryRun) await refuseIfOnHold(cache.store);
  let survey = await surveyPaths(cache, new Set(paths.map(hashPart)));
  const isKnown = async (hash: PathHash): Promise<boolean> =>
    survey.doomed.has(hash) || (ban.includes(hash) && Boolean(await cache.paths.readToHeal(hash)));
  const known = await mapConcurrently(paths.map(hashPart), isKnown);
  const missing = paths.filter((_, index) => !known[index]);
  if (missing.length > 0) {
    const what = missing.every(isPathHash) ? "path with the hash" : "path";
    throw notFound(`the cache has no ${what} ${someOf(missing)}`);
  }
  if (options.dryRun) {
    const plan = await checkedPlan(cache, survey, options);
    const deleted = plan.waves.flat().flatMap((hash) => plan.survey.doomed.get(hash) ?? []);
    return { deleted, final: deleted.filter((path) => plan.survey.unstored.has(hashPart(path))) };
  }
  const removed = new Map<PathHash, StorePath>();
  const final: StorePath[] = [];
  if (ban.length > 0) {
    // Before the removal, or a push could come between the two.
    if (survey.doomed.size > 0) await checkedPlan(cache, survey, options);
    await banPaths(cache, ban);
  }
  try {
    // Between the two steps a push or a download may revive a path, or another deletion flag it.
    for (let attempt = 1; survey.doomed.size > 0; attempt++) {
      if (attempt > MAX_ATTEMPTS) {
        const left = someOf([...survey.doomed.values()]);
        throw conflict(
          `${left} keeps being pushed, used or flagged by another deletion; try again`,
        );
      }
      for (const record of await remove(
        cache,
        await checkedPlan(cache, survey, options),
        options,
      )) {
        removed.set(hashPart(record.info.path), record.info.path);
        if (!formerRecipeOf(record)) final.push(record.info.path);
      }
      const left = new Set([...survey.doomed.keys()].filter((hash) => !removed.has(hash)));
      if (left.size === 0) break;
      await cache.store.clock.sleep(Math.random() * 3 * HEAD_START);
      survey = await surveyPaths(cache, left);
    }
  } catch (error) {
    if (removed.size === 0 || !(error instanceof NarthexError)) throw error;
    const message = `${error.message}; these were deleted before that: ${someOf([...removed.values()])}`;
    throw new NarthexError(error.code, message, { cause: error });
  }
  return { deleted: [...removed.values()], final };
}

async function checkedPlan(cache: Cache, survey: Survey, options: DeleteOptions): Promise<Plan> {
  const plan = await planDeletion(cache, survey, options);
  const allowed = options.only && new Set([...options.only, ...survey.doomed.keys()]);
  const others = [...plan.survey.doomed].flatMap(([hash, path]) =>
    allowed?.has(hash) === false ? path : [],
  );
  if (others.length > 0) throw conflict(`more would go than was listed: ${someOf(others)}`);
  await refuseIfRooted(cache, plan, options);
  return plan;
}

async function planDeletion(
  cache: Cache,
  survey: Survey,
  { referrers, dryRun }: DeleteOptions,
): Promise<Plan> {
  const named = [...survey.doomed.keys()];
  if (named.length === 1 && survey.referrers.size === 0) return { waves: [named], survey };
  const waves = await PathGraph.load(cache, async (graph) => {
    const doomed = graph.withReferrers(graph.nodesOf(named));
    const count = sumOf(doomed, (flag) => flag);
    const [reference] = survey.referrers;
    if (reference && !referrers) {
      const [hash, referrer] = reference;
      throw conflict(
        `${referrer} refers to ${named.length > 1 ? survey.doomed.get(hash) : "this path"}; ` +
          `delete with referrers to remove all ${count} paths`,
      );
    }
    const most = dryRun ? MAX_PATHS_PER_DRY_RUN : MAX_PATHS_PER_DELETE;
    if (count > most) {
      const message = `that would remove ${count} paths, and one delete takes ${most}`;
      throw new NarthexError("too-large", message);
    }
    // A referrer that has come since the survey stays, unless referrers were asked for.
    const goes = (node: PathNode): boolean =>
      doomed[node] === 1 && (referrers || survey.doomed.has(graph.hashOf(node)));
    return Array.from(graph.referrersFirst(goes), (wave) =>
      Array.from(wave, (node) => graph.hashOf(node)),
    );
  });
  const isSame = survey.referrers.size === 0 && waves.flat().length === named.length;
  return { waves, survey: isSame ? survey : await surveyPaths(cache, new Set(waves.flat())) };
}

async function refuseIfRooted(
  cache: Cache,
  { waves, survey: { doomed } }: Plan,
  options: DeleteOptions,
): Promise<void> {
  const awaited = await awaitedPaths(cache, (hash) => doomed.has(hash));
  const { pinned } = await readPins(cache, options);
  for (const hash of waves.flat().reverse()) {
    const pin = pinned.get(hash);
    if (pin) throw conflict(`${doomed.get(hash)} is pinned as ${pin}; unpin it first`);
    if (awaited.has(hash)) throw conflict(`a push under way refers to ${doomed.get(hash)}`);
  }
}

async function remove(
  cache: Cache,
  { waves, survey }: Plan,
  options: DeleteOptions,
): Promise<PathRecord[]> {
  const flag = randomId();
  const doomed = new Set(waves.flat());
  await mapConcurrently(doomed, (hash) => flagExpiring(cache, hash, flag));
  const spared = new Set([
    ...survey.referrers.keys(),
    ...(await findRoots(cache, (hash) => doomed.has(hash), options)),
  ]);
  for await (const summary of changedPaths(cache, survey.seen)) {
    if (!isHeld(summary.state) || summary.expiring?.mark === flag) continue;
    for (const hash of await referencesOf(cache, summary)) if (doomed.has(hash)) spared.add(hash);
  }
  const removed: PathRecord[] = [];
  // If any has come to be needed, none goes: the next plan says why, or takes the newcomer too.
  for (const wave of spared.size > 0 ? [] : waves)
    removed.push(
      ...(await removeFlagged(
        cache,
        wave.map((hash) => ({ hash, flag })),
        spared,
        DELETED,
      )),
    );
  await auditPaths(
    cache,
    "delete",
    removed.map(({ info }) => info.path),
  );

  for (const { info } of removed) doomed.delete(hashPart(info.path));
  await mapConcurrently(doomed, (hash) => unflag(cache, hash, flag));
  await cache.claims.delete(
    removed.map(({ info, claim }): ClaimName => `${hashPart(info.path)}.${claim}`),
  );
  await releaseNars(cache, removed, survey);
  await forgetNars(
    cache,
    removed.map(({ info }) => info.narHash),
  );
  return removed;
}

function someOf(names: readonly string[]): string {
  const more = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

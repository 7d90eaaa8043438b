import { loadHashes, type Pile } from "../../bucket/piles.ts";
import { ShortHashesBuilder, shortHash } from "../../codec/short-hashes.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { stillRead } from "../documents/recipe.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import { type NarSummary, narCatalog } from "../nars/catalog.ts";
import type { Need } from "../retention/needs.ts";
import { leftovers, loadFindings } from "./census.ts";
import { goneNars } from "./purge.ts";

// Recipes and aliases go when no path has their NAR. A recipe that others lean on is only withdrawn,
// and goes after the last of them. Nothing but collection makes one lean on another.

/** An entry that no path needs. */
interface Orphan {
  readonly name: NarName;
  readonly size: number;
  readonly unless: readonly Need[];
  readonly writtenAt?: number;
  /** Of a recipe that is not withdrawn yet. */
  readonly offeredNar?: string;
  readonly base?: NarName | undefined;
  /** They count only while someone could still be downloading through them. */
  readonly formerBases: readonly NarName[];
}

function orphans(cache: Cache, { piles }: Step): Pile<Orphan> {
  return piles.pile(`tidy/${cache.id}/orphans`);
}

/** Of the recipes that paths need. */
function neededBases(cache: Cache, { piles }: Step): Pile<number> {
  return piles.pile(`tidy/${cache.id}/bases`);
}

export async function* surveyNars(
  cache: Cache,
  step: Step,
  after?: string,
): AsyncGenerator<string> {
  const needs = await loadFindings(cache, step, "nar", "recipe", "any-recipe");
  const cutoff = cutoffOf(step.run, cache.store.settings.grace);
  for await (const entry of narCatalog(cache).scan(after)) {
    const orphan = asOrphan(entry, cutoff);
    if (!orphan.unless.some((need) => needs.has(need))) await orphans(cache, step).add(orphan);
    else {
      for (const base of [orphan.base ?? [], orphan.formerBases].flat())
        await neededBases(cache, step).add(shortHash(base));
    }
    yield entry.name;
  }
}

function asOrphan(entry: NarSummary, cutoff: number): Orphan {
  const { name, size, changedAt } = entry;
  if (entry.kind === "unreadable") {
    // Its NAR is unknown, so any push might be about to replace it.
    const unless = [`recipe ${name}`, "push under way"] as const;
    return { name, size, unless, writtenAt: changedAt, formerBases: [] };
  }
  const { narHash } = entry;
  if (entry.kind === "alias") return { name, size, unless: [`nar ${narHash}`], formerBases: [] };
  const { base, former, withdrawn } = entry;
  const formerBases = stillRead(former, cutoff).flatMap((each) => each.base ?? []);
  // A withdrawn recipe's NAR may have come back under another key.
  return withdrawn
    ? { name, size, base, formerBases, unless: [`recipe ${name}`, `any-recipe ${narHash}`] }
    : { name, size, base, formerBases, unless: [`nar ${narHash}`], offeredNar: narHash };
}

/** Finds those that nothing leans on, and withdraws the others. */
export async function findNars(cache: Cache, step: Step): Promise<void> {
  if (orphans(cache, step).length === 0) return;
  const isBase = await basesInUse(cache, step, () => false);
  const deleted = await loadFindings(cache, step, "deleted");
  for await (const orphan of orphans(cache, step).read()) {
    const { name, offeredNar } = orphan;
    if (!isBase(name)) await condemn(cache, step, orphan);
    else if (offeredNar)
      await condemn(cache, step, orphan, deleted.has(offeredNar) ? "deleted" : "expired");
  }
}

/** Finds those whose last dependant has gone in a purge. */
export async function findFreedBases(cache: Cache, step: Step): Promise<void> {
  const gone = await loadHashes(goneNars(cache, step));
  if (gone.size === 0) return;
  const wasBase = await basesInUse(cache, step, () => false);
  const isBase = await basesInUse(cache, step, (name) => gone.has(name));
  for await (const orphan of orphans(cache, step).read()) {
    const { name } = orphan;
    if (wasBase(name) && !isBase(name) && !gone.has(name)) await condemn(cache, step, orphan);
  }
}

function condemn(
  cache: Cache,
  step: Step,
  { name, size, unless, writtenAt }: Orphan,
  withdrawAs?: "deleted" | "expired",
): Promise<void> {
  const leftover = { key: cache.nars.prefix + name, file: name, unless, writtenAt };
  return leftovers(cache, step).add(
    withdrawAs ? { ...leftover, size: 0, withdrawAs } : { ...leftover, size, tally: "nars" },
  );
}

async function basesInUse(
  cache: Cache,
  step: Step,
  isGone: (name: NarName) => boolean,
): Promise<(name: NarName) => boolean> {
  const needed = await loadHashes(neededBases(cache, step));
  const found = new ShortHashesBuilder();
  for await (const { name, base } of orphans(cache, step).read())
    if (base && !isGone(name)) found.add(base);
  const present = found.finish();
  for await (const { name, formerBases } of orphans(cache, step).read()) {
    if (!isGone(name) && (needed.has(name) || present.has(name)))
      for (const base of formerBases) found.add(base);
  }
  const former = found.finish();
  return (name) => needed.has(name) || present.has(name) || former.has(name);
}

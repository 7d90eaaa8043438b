import { loadHashes, type Pile } from "../../bucket/piles.ts";
import { ShortHashesBuilder, shortHash } from "../../codec/short-hashes.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { narCatalog } from "../nars/catalog.ts";
import { stillRead } from "../nars/recipe.ts";
import { leftovers, loadFindings } from "./census.ts";
import type { Need } from "./needs.ts";
import { goneNars } from "./purge.ts";
import { cutoffOf, type Step } from "./run.ts";

// Recipes and aliases go when no path has their NAR. A recipe that others lean on is only withdrawn,
// and goes after the last of them. Nothing but collection makes one lean on another.

/** An entry that no path needs. */
interface Orphan {
  readonly name: NarName;
  readonly narHash: string;
  readonly size: number;
  readonly unless: readonly Need[];
  readonly isWithdrawn: boolean;
  readonly base: NarName | undefined;
  /** They count only while someone could still be downloading through them. */
  readonly formerBases: readonly NarName[];
}

const NO_LINKS = { base: undefined, former: undefined, withdrawn: undefined };

function orphans(cache: Cache, { piles }: Step): Pile<Orphan> {
  return piles.pile(`tidy/${cache.name}/orphans`);
}

/** Of the recipes that paths need. */
function neededBases(cache: Cache, { piles }: Step): Pile<number> {
  return piles.pile(`tidy/${cache.name}/bases`);
}

export async function* surveyNars(
  cache: Cache,
  step: Step,
  after?: string,
): AsyncGenerator<string> {
  const needs = await loadFindings(cache, step, "nar", "recipe", "any-recipe");
  const cutoff = cutoffOf(step.run, cache.store.settings.grace);
  for await (const entry of narCatalog(cache).scan(after)) {
    // One that cannot be read may be anybody's.
    if (entry.kind !== "unreadable") {
      const { name, narHash, size } = entry;
      const { base, former, withdrawn } = entry.kind === "recipe" ? entry : NO_LINKS;
      const formerBases = stillRead(former, cutoff).flatMap((each) => each.base ?? []);
      // A withdrawn recipe's NAR may have come back under another key.
      const unless: Need[] = withdrawn
        ? [`recipe ${name}`, `any-recipe ${narHash}`]
        : [`nar ${narHash}`];
      if (unless.some((need) => needs.has(need))) {
        for (const each of [base ?? [], formerBases].flat())
          await neededBases(cache, step).add(shortHash(each));
      } else {
        await orphans(cache, step).add({
          name,
          narHash,
          size,
          unless,
          isWithdrawn: !!withdrawn,
          base,
          formerBases,
        });
      }
    }
    yield entry.name;
  }
}

/** Finds those that nothing leans on, and withdraws the others. */
export async function findNars(cache: Cache, step: Step): Promise<void> {
  if (orphans(cache, step).length === 0) return;
  const isBase = await basesInUse(cache, step, () => false);
  const deleted = await loadFindings(cache, step, "deleted");
  for await (const orphan of orphans(cache, step).read()) {
    const why = deleted.has(orphan.narHash) ? "deleted" : "expired";
    if (!isBase(orphan.name)) await condemn(cache, step, orphan);
    else if (!orphan.isWithdrawn) await condemn(cache, step, orphan, why);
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
  { name, size, unless }: Orphan,
  withdrawAs?: "deleted" | "expired",
): Promise<void> {
  const leftover = { key: cache.nars.prefix + name, file: name, unless };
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

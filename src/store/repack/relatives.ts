import { sumOf } from "../../codec/quantities.ts";
import { type Profile, resemblance } from "../../nar-tree/profile.ts";
import type { Item } from "./shelf.ts";

/** A name that says nothing of its content. */
const ANONYMOUS = "source";

/** From here on, NARs are relatives whatever their names. */
const STRONG_RESEMBLANCE = 1 / 2;

/** Bounds the work for a name, or a landmark, that very many NARs have. */
const MAX_CANDIDATES = 64;

export interface Relative {
  readonly item: Item;
  readonly resemblance: number;
}

/** The whole NARs that older ones may lean on. */
export class Anchors {
  /** By line, and by each landmark of their sketches. */
  readonly #byTrait = new Map<string | number, Item[]>();

  add(item: Item): void {
    for (const trait of traitsOf(item)) {
      this.#byTrait.set(trait, [
        ...(this.#byTrait.get(trait) ?? []).slice(1 - MAX_CANDIDATES),
        item,
      ]);
    }
  }

  closestTo(item: Item): Relative | undefined {
    const candidates = new Set(traitsOf(item).flatMap((trait) => this.#byTrait.get(trait) ?? []));
    return byResemblance(item, candidates).find((other) => areRelated(item, other));
  }
}

/** Closest first: by content, and then by time. */
export function byResemblance(item: Item, others: Iterable<Item>): Relative[] {
  const distance = (other: Relative): number => Math.abs(other.item.pushedAt - item.pushedAt);
  return Array.from(others, (other) => ({
    item: other,
    resemblance: resemblanceOf(item, other),
  })).sort((a, b) => b.resemblance - a.resemblance || distance(a) - distance(b));
}

export function resemblanceOf(item: Item, other: Item): number {
  return resemblance(profileOf(item), profileOf(other));
}

function areRelated(item: Item, { item: other, resemblance }: Relative): boolean {
  const machines = new Set([profileOf(item).machine, profileOf(other).machine].filter(Boolean));
  if (machines.size > 1) return false;
  if (item.line === other.line) return item.line !== ANONYMOUS || resemblance > 0;
  // Two packages that merely hold one large file can share it, and both stay whole.
  const theirs = new Set(other.summary.shareables.map(({ key }) => key));
  const common = item.summary.shareables.slice(1).filter(({ key }) => theirs.has(key));
  return (
    resemblance >= STRONG_RESEMBLANCE &&
    sumOf(common, ({ storedSize }) => storedSize) < item.summary.wholeSize / 2
  );
}

function profileOf({ summary }: Item): Profile {
  return summary.profile ?? { sketch: [] };
}

function traitsOf(item: Item): (string | number)[] {
  return [...(item.line ? [item.line] : []), ...profileOf(item).sketch];
}

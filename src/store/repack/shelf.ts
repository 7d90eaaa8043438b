import type { PathState } from "../../contract/path-states.ts";
import { compareVersions } from "../../delta/lines.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { type RecipeSummary, summariseRecipe } from "../nars/catalog.ts";

export interface ShelvedPath {
  readonly hash: PathHash;
  readonly state: PathState;
  readonly recipe: NarName;
  file: NarName;
  readonly line: string;
  /** An earlier release's rows lack these two. */
  readonly version?: string;
  readonly isInUse?: boolean;
  readonly pushedAt: number;
  readonly isPinned: boolean;
}

/** A shelf as a pile. A later row replaces an earlier one of the same recipe or path. */
export type ShelfRow = RecipeSummary | ShelvedPath;

/** A recipe, with what its paths say of it. */
export interface Item {
  summary: RecipeSummary;
  /** The paths that have this NAR. Without any, it is there only for what leans on it. */
  readonly paths: ShelvedPath[];
  /** The name of its newest path, without the version. */
  line: string | undefined;
  /** The highest of its paths' versions in that line. */
  version: string;
  pushedAt: number;
  /** Whether it is pinned or much downloaded, and so must be whole. */
  isWanted: boolean;
}

/** Recipes that are repacked together, and which leans on which. */
export class Shelf {
  /** Newest first. */
  readonly items: readonly Item[];
  readonly #places: ReadonlyMap<Item, number>;
  readonly #lines: ReadonlyMap<string | undefined, readonly Item[]>;
  readonly #byName: ReadonlyMap<NarName, Item>;
  readonly #dependants = new Map<NarName, Set<Item>>();
  /** Those that differ from their rows. */
  readonly changed = new Set<Item>();

  constructor(items: readonly Item[]) {
    this.items = newestFirst(items);
    this.#places = new Map(this.items.map((item, place) => [item, place]));
    this.#lines = Map.groupBy(this.items, ({ line }) => line);
    this.#byName = new Map(items.map((item) => [item.summary.name, item]));
    for (const item of items) this.#linksTo(item.summary.base)?.add(item);
  }

  isNewer(item: Item, other: Item): boolean {
    return (this.#places.get(item) ?? 0) < (this.#places.get(other) ?? 0);
  }

  /** The next few older ones of its line. */
  predecessorsOf(item: Item, most: number): Item[] {
    const line = this.#lines.get(item.line) ?? [];
    const next = line.indexOf(item) + 1;
    return line.slice(next, next + most);
  }

  baseOf({ summary: { base } }: Item): Item | undefined {
    return base && this.#byName.get(base);
  }

  dependantsOf({ summary }: Item): Item[] {
    return [...(this.#dependants.get(summary.name) ?? [])];
  }

  update(item: Item, named: NamedRecipe): void {
    this.#linksTo(item.summary.base)?.delete(item);
    item.summary = summariseRecipe(named);
    this.changed.add(item);
    this.#linksTo(item.summary.base)?.add(item);
  }

  #linksTo(base: NarName | undefined): Set<Item> | undefined {
    if (base && !this.#dependants.has(base)) this.#dependants.set(base, new Set());
    return base && this.#dependants.get(base);
  }
}

export async function loadShelf(rows: AsyncIterable<ShelfRow>): Promise<Shelf> {
  const recipes = new Map<NarName, RecipeSummary>();
  const paths = new Map<PathHash, ShelvedPath>();
  for await (const row of rows) {
    if ("hash" in row) paths.set(row.hash, row);
    else recipes.set(row.name, row);
  }
  const byRecipe = Map.groupBy(paths.values(), ({ recipe }) => recipe);
  return new Shelf(
    Array.from(recipes.values(), (summary) => {
      const own = byRecipe.get(summary.name) ?? [];
      const [newest] = own.toSorted((a, b) => b.pushedAt - a.pushedAt);
      const versions = own.flatMap(({ line, version = "" }) =>
        line === newest?.line ? version : [],
      );
      return {
        summary,
        paths: own,
        line: newest?.line,
        pushedAt: newest?.pushedAt ?? summary.writtenAt,
        version: versions.sort(compareVersions).at(-1) ?? "",
        isWanted: own.some(({ isPinned, isInUse }) => isPinned || isInUse),
      };
    }),
  );
}

/** By the time of their pushes, except that each line fills its places by version: a backport is not the newest. */
function newestFirst(items: readonly Item[]): Item[] {
  const byTime = items.toSorted((a, b) => b.pushedAt - a.pushedAt);
  const lines = Map.groupBy(byTime, ({ line }) => line);
  for (const line of lines.values())
    line.sort((a, b) => compareVersions(b.version, a.version)).reverse();
  return byTime.map(({ line }) => lines.get(line)?.pop() as Item);
}

/** Whether a path has it, and not only what leans on it. */
export function isLive({ paths, summary }: Item): boolean {
  return paths.length > 0 && !summary.withdrawn;
}

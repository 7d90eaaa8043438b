import type { PathState } from "../../contract/path-states.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { namePart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import { type RecipeSummary, summariseRecipe } from "../nars/catalog.ts";
import type { NamedRecipe } from "../nars/recipe.ts";

export interface ShelvedPath {
  readonly hash: PathHash;
  readonly state: PathState;
  readonly recipe: NarName;
  file: NarName;
  readonly line: string;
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
  pushedAt: number;
  isPinned: boolean;
}

/** Recipes that are repacked together, and which leans on which. */
export class Shelf {
  /** Newest first. */
  readonly items: readonly Item[];
  readonly #byName: ReadonlyMap<NarName, Item>;
  readonly #dependants = new Map<NarName, Set<Item>>();
  /** Those that differ from their rows. */
  readonly changed = new Set<Item>();

  constructor(items: readonly Item[]) {
    this.items = items.toSorted((a, b) => b.pushedAt - a.pushedAt);
    this.#byName = new Map(items.map((item) => [item.summary.name, item]));
    for (const item of items) this.#linksTo(item.summary.base)?.add(item);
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
      return {
        summary,
        paths: own,
        line: newest?.line,
        pushedAt: newest?.pushedAt ?? summary.writtenAt,
        isPinned: own.some(({ isPinned }) => isPinned),
      };
    }),
  );
}

/** `openssl-3.0.1-dev` is of the line `openssl-dev`. Dates and revisions count as versions too. */
export function lineOf(path: StorePath): string {
  const [name, ...rest] = namePart(path).split("-");
  return [name, ...rest.filter((word) => !/^v?\d|^g?(?=[a-f]*\d)[0-9a-f]{7,}$/.test(word))].join(
    "-",
  );
}

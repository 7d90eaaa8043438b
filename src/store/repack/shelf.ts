import { firstNames } from "../../bucket/table.ts";
import type { PathState } from "../../contract/path-states.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { namePart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { narCatalog, type RecipeSummary, recipesAmong, summariseRecipe } from "../nars/catalog.ts";
import type { NamedRecipe } from "../nars/recipe.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { followRecipe } from "../repair/spread.ts";
import { pathPins } from "../retention/pin.ts";
import { addClosures, loadPathGraph } from "../retention/reference-graph.ts";

/** A recipe, with what its paths say of it. */
export interface Item {
  summary: RecipeSummary;
  /** The paths that have this NAR. Without any, it is there only for what leans on it. */
  readonly paths: { readonly hash: PathHash; readonly state: PathState; file: NarName }[];
  /** The name of its newest path, without the version. */
  line: string | undefined;
  pushedAt: number;
  isPinned: boolean;
}

/** The recipes of one cache that repacking may touch, and which leans on which. */
export class Shelf {
  /** Newest first. */
  readonly items: readonly Item[];
  readonly #byName: ReadonlyMap<NarName, Item>;
  readonly #dependants = new Map<NarName, Set<Item>>();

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
    this.#linksTo(item.summary.base)?.add(item);
  }

  #linksTo(base: NarName | undefined): Set<Item> | undefined {
    if (base && !this.#dependants.has(base)) this.#dependants.set(base, new Set());
    return base && this.#dependants.get(base);
  }
}

export async function loadShelf(cache: Cache): Promise<Shelf> {
  const items = new Map<NarName, Item>();
  const present = new Set<NarName>();
  for await (const summary of recipesAmong(narCatalog(cache).scan())) {
    present.add(summary.name);
    if (!summary.profile && !summary.isLoose && !summary.damaged) continue;
    items.set(summary.name, {
      summary,
      paths: [],
      line: undefined,
      pushedAt: summary.writtenAt,
      isPinned: false,
    });
  }
  const pinned = await pinnedClosures(cache);
  for await (const summary of pathCatalog(cache).recall()) {
    const { hash, file, state, path, recipe, pushedAt, isUnreadable } = summary;
    if (isUnreadable) continue;
    // A small NAR's recipe is its pack too, and no download can tell which path has lost one.
    if (recipe && state === "ingested" && !present.has(recipe))
      await followRecipe(cache, hash, recipe);
    const item = recipe && items.get(recipe);
    if (!item) continue;
    if (item.paths.push({ hash, file, state }) === 1 || pushedAt > item.pushedAt) {
      item.line = lineOf(path);
      item.pushedAt = pushedAt;
    }
    item.isPinned ||= pinned.has(hash);
  }
  return new Shelf([...items.values()]);
}

async function pinnedClosures(cache: Cache): Promise<ReadonlySet<PathHash>> {
  if ((await firstNames(pathPins(cache).list(), 1)).length === 0) return new Set();
  const { pinned } = await loadPathGraph(cache, pathCatalog(cache).recall());
  return new Set(Array.from(addClosures(new Set(), pinned.keys()), ({ hash }) => hash));
}

/** `openssl-3.0.1-dev` is of the line `openssl-dev`. Dates and revisions count as versions too. */
export function lineOf(path: StorePath): string {
  const [name, ...rest] = namePart(path).split("-");
  return [name, ...rest.filter((word) => !/^v?\d|^g?(?=[a-f]*\d)[0-9a-f]{7,}$/.test(word))].join(
    "-",
  );
}

import { Catalog } from "../../bucket/catalog.ts";
import type { Versioned } from "../../bucket/table.ts";
import { utf8 } from "../../codec/bytes.ts";
import { sumOf } from "../../codec/quantities.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { fileOf, type NamedRecipe, type NarEntry, type Recipe } from "../documents/recipe.ts";
import type { PathStatus } from "../documents/record.ts";
import type { Delta, Extent, Packs } from "../documents/storage.ts";
import { extentsOf, isPacked, looseSizeOf, packsOf, wholeSizeOf } from "../documents/storage.ts";

/** Frames that another recipe could borrow: a large file, or all of them. */
export interface Shareable {
  /** Equal for equal frames. */
  readonly key: string;
  readonly storedSize: number;
  /** The packs where they lie. */
  readonly place: string;
}

export interface RecipeSummary
  extends Pick<Recipe, "narSize" | "profile" | "former" | "withdrawn" | "damaged" | "writtenAt">,
    Partial<Pick<Delta, "base" | "encoder" | "baseFile" | "unlike">> {
  readonly kind: "recipe";
  readonly name: NarName;
  readonly etag: string;
  readonly narHash: string;
  readonly file: NarName;
  readonly wholeSize: number;
  /** All that it reads from packs, but not through its base. */
  readonly packedSize: number;
  /** Its object, its frames and its index rows, as if it borrowed none. Format 2 did not say. */
  readonly bucketSize?: number | undefined;
  readonly isLoose: boolean;
  /** Each pack that it reads, and whether it reads all of it. */
  readonly packs: Readonly<Record<string, boolean>>;
  readonly shareables: readonly Shareable[];
}

type EntrySummary =
  | RecipeSummary
  | {
      readonly kind: "alias";
      readonly name: NarName;
      readonly etag: string;
      readonly narHash: string;
    }
  | {
      readonly kind: "unreadable";
      readonly name: NarName;
      readonly etag: string;
      readonly lastPacks?: readonly string[] | undefined;
    };

/** `changedAt` and `size` are those of the entry's object. */
export type NarSummary = EntrySummary & { readonly changedAt: number; readonly size: number };

/** The cache's recipes and aliases. Collection plans from this, and reads no recipe that is unchanged. */
export function narCatalog(cache: Cache): Catalog<NarName, NarSummary> {
  return new Catalog<NarName, NarSummary>(cache.store.bucket, `${cache.prefix}nar-catalog/`, {
    edition: 1,
    shardRows: 2500,
    list: (after) => cache.nars.list({ after }),
    nameOf: ({ name }) => name,
    async summarise({ name, etag, size, writtenAt }, outdated) {
      const stored = await cache.nars.readToHeal(name);
      // One that has changed since it was listed is younger than the listing says.
      const changedAt = stored?.etag === etag ? writtenAt : cache.store.clock.now();
      return stored && { ...summariseEntry(name, stored, outdated), size, changedAt };
    },
  });
}

function summariseEntry(
  name: NarName,
  { value, etag, size }: Versioned<NarEntry | undefined>,
  outdated: EntrySummary | undefined,
): EntrySummary {
  if (!value) {
    const lastPacks = outdated?.kind === "recipe" ? Object.keys(outdated.packs) : undefined;
    return {
      lastPacks,
      ...(outdated?.kind === "unreadable" && outdated),
      kind: "unreadable",
      name,
      etag,
    };
  }
  if (value.kind === "alias")
    return { kind: "alias", name, etag, narHash: formatHash(value.narHash) };
  return summariseRecipe({ name, recipe: value, etag, size });
}

export async function* recipesAmong(
  summaries: AsyncIterable<NarSummary>,
): AsyncGenerator<RecipeSummary> {
  for await (const summary of summaries) if (summary.kind === "recipe") yield summary;
}

export function summariseRecipe(named: NamedRecipe): RecipeSummary & { bucketSize: number } {
  const { name, recipe, etag } = named;
  const { storage, narSize, profile, former, withdrawn, damaged, writtenAt } = recipe;
  const packed = storage.form === "loose" ? undefined : storage;
  const delta = storage.form === "delta" ? storage : undefined;
  const used = bytesByPack(packsOf(storage), extentsOf(storage));
  const packs = Object.entries(packed?.packSizes ?? {}).map(([pack, size]) => [
    pack,
    used.get(pack) === size,
  ]);
  const inPacks = sumOf(used, ([pack, size]) => (pack ? size : 0));
  const bucketSize =
    packed?.unsharedSize ?? named.size + inPacks + looseSizeOf(storage) + (recipe.indexSize ?? 0);
  return {
    ...{ narSize, profile, former, withdrawn, damaged, writtenAt },
    base: delta?.base,
    baseFile: delta?.baseFile,
    encoder: delta?.encoder,
    unlike: packed?.unlike,
    kind: "recipe",
    name,
    etag,
    narHash: formatHash(recipe.narHash),
    file: fileOf(named).name,
    wholeSize: wholeSizeOf(recipe.storage),
    packedSize: sumOf(used.values(), (size) => size),
    bucketSize,
    isLoose: !packed,
    packs: Object.fromEntries(packs),
    shareables: packed?.packSizes ? shareablesOf(recipe) : [],
  };
}

/** The same whether or not it borrows frames, so it tells nothing of other caches. */
export function bucketSizeOf(entry: NarSummary): number {
  if (entry.kind !== "recipe") return entry.size;
  const { bucketSize, size, packs, isLoose, packedSize, wholeSize } = entry;
  const outside = isLoose ? wholeSize : Object.keys(packs).length > 0 ? packedSize : 0;
  return bucketSize ?? size + outside;
}

/** A frame that is read twice counts once. */
export function bytesByPack(
  own: Packs,
  extents: readonly Extent[],
): Map<string | undefined, number> {
  const byPack = Map.groupBy(extents, ({ pack }) => pack ?? own.pack);
  const distinct = (some: Extent[]): Iterable<Extent> =>
    new Map(some.map((each) => [each.offset, each])).values();
  return new Map(
    Array.from(byPack, ([pack, some]) => [
      pack,
      sumOf(distinct(some), ({ storedSize }) => storedSize),
    ]),
  );
}

/** The first is the whole recipe. */
export function shareablesOf(recipe: Recipe): Shareable[] {
  const { storage } = recipe;
  const describe = (content: string, extents: readonly Extent[]): Shareable => ({
    key: `${content.slice(-16)}.${crc32(utf8(extents.map((each) => each.crc32).join()))}`,
    storedSize: sumOf(extents, ({ storedSize }) => storedSize),
    place: [...new Set(extents.flatMap(({ pack = packsOf(storage).pack }) => pack ?? []))].join(),
  });
  const files = (storage.form === "delta" ? [] : (recipe.largeFiles ?? [])).map(
    ({ first, count }) => {
      const pieces = recipe.storage.pieces.slice(first, first + count).filter(isPacked);
      return describe(
        pieces[0]?.digest ?? "",
        pieces.flatMap(({ stored }) => stored ?? []),
      );
    },
  );
  return [describe(formatHash(recipe.narHash), extentsOf(recipe.storage)), ...files];
}

/** The status of a path that is served from this recipe. */
export function ingestedAs(named: NamedRecipe): PathStatus {
  const { name, recipe } = named;
  return {
    state: "ingested",
    recipe: name,
    root: recipe.root,
    storedSize: wholeSizeOf(recipe.storage),
    bucketSize: summariseRecipe(named).bucketSize,
  };
}

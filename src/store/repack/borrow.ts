import type { Recipe } from "../documents/recipe.ts";
import type { Extent, Packed } from "../documents/storage.ts";
import { allPiecesOf, extentsOf, packsOf, withAllPieces } from "../documents/storage.ts";
import { bytesByPack, shareablesOf } from "../nars/catalog.ts";
import { placeOfExtent, readFrames } from "../nars/read-frames.ts";
import { writePack } from "../nars/write-pack.ts";
import type { Store } from "../store.ts";

export interface Loan {
  readonly lender: Recipe;
  /** Of the shareables to take from it. */
  readonly keys: readonly string[];
}

/**
 * A recipe's storage with its lenders' frames in place of its own. What it then reads from packs
 * that nobody reads whole is copied to a new one. Returns nothing if that would change nothing.
 */
export async function borrow(
  store: Store,
  recipe: Recipe,
  loans: readonly Loan[],
  hasOwner: (pack: string) => boolean,
): Promise<Packed | undefined> {
  const { storage } = recipe;
  if (storage.form === "loose") return undefined;
  const before = namedExtents(recipe);
  const chosen = [...before];
  for (const loan of loans) {
    for (const [index, extent] of matches(recipe, loan)) chosen[index] = extent;
  }
  const sizes: Record<string, number> = Object.assign(
    {},
    ...[recipe, ...loans.map(({ lender }) => lender)].map(
      (each) => packsOf(each.storage).packSizes,
    ),
  );
  const used = bytesByPack({}, chosen);
  const stays = (pack: string | undefined): boolean =>
    pack !== undefined && (hasOwner(pack) || used.get(pack) === sizes[pack]);
  if (
    chosen.every(
      (extent, index) => extent === before[index] && (stays(extent.pack) || !extent.pack),
    )
  )
    return undefined;

  const copied = [
    ...new Map(
      chosen.filter(({ pack }) => !stays(pack)).map((extent) => [idOf(extent), extent]),
    ).values(),
  ];
  const moved = new Map<string, Extent>();
  const own = await writePack(store, async function* (append) {
    for await (const frame of readFrames(
      store.bucket,
      copied.map((extent) => placeOfExtent({ inline: storage.inline }, extent)),
    )) {
      moved.set(idOf(copied[moved.size] as Extent), append(frame));
      yield frame;
    }
  });
  const extents = chosen.map((extent) => moved.get(idOf(extent)) ?? extent).values();
  const pieces = allPiecesOf(storage).map((piece) => ({
    ...piece,
    stored: piece.stored && extents.next().value,
  }));
  const borrowed = Object.entries(sizes).filter(([pack]) => used.has(pack) && stays(pack));
  return {
    ...storage,
    inline: own.inline,
    pack: own.pack,
    packSizes: { ...Object.fromEntries(borrowed), ...own.packSizes },
    ...withAllPieces(storage, pieces),
    tree: extents.next().value,
  };
}

/** Which of a recipe's extents the lender has too: all of them, or those of some large files. */
function matches(recipe: Recipe, { lender, keys }: Loan): [number, Extent][] {
  const theirs = namedExtents(lender);
  const [ours, their] = [shareablesOf(recipe), shareablesOf(lender)];
  const inPacks = (found: [number, Extent][]): [number, Extent][] =>
    found.filter(([, { pack }]) => pack);
  if (ours[0]?.key === their[0]?.key) return inPacks([...theirs.entries()]);
  return ours.slice(1).flatMap(({ key }, number) => {
    const file = recipe.largeFiles?.[number];
    const twin = lender.largeFiles?.[their.findIndex((each) => each.key === key) - 1];
    if (!file || !twin || !keys.includes(key)) return [];
    return inPacks(
      theirs
        .slice(twin.first, twin.first + file.count)
        .map((extent, at) => [file.first + at, extent]),
    );
  });
}

/** Each says its pack, unless it lies in the recipe itself. */
function namedExtents({ storage }: Recipe): Extent[] {
  return extentsOf(storage).map((extent) => ({
    ...extent,
    pack: extent.pack ?? packsOf(storage).pack,
  }));
}

function idOf({ pack, offset }: Extent): string {
  return `${pack}/${offset}`;
}

import type { BucketCastore } from "../../castore/bucket-castore.ts";
import { MAX_UNSPLIT_SIZE } from "../../castore/chunk-lists.ts";
import { type Digest, EMPTY_DIGEST } from "../../castore/digest.ts";
import { EMPTY, toHex, toText } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Content } from "../../contract/castore.ts";
import { hasCode } from "../../errors.ts";
import { fileHashOf } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { type Recipe, stillRead } from "../documents/recipe.ts";
import type { Loose } from "../documents/storage.ts";
import { digestOfPiece } from "../documents/storage.ts";
import { cutoffOf, type Run } from "../jobs/collection-run.ts";
import type { NarSummary } from "../nars/catalog.ts";

/** The ids of packs, and the digests of loose objects. */
export interface Holdings {
  readonly needed: readonly string[];
  /** Kept only for downloads under way. */
  readonly lingering: readonly string[];
}

/** Packs are marked from summaries, so what cannot be read here holds only loose content. */
export async function unlessDamaged<T>(run: Run, read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    run.sparesLoose = true;
    run.error ??= `no loose content was freed: ${error.message}`;
    return undefined;
  }
}

/** A packed recipe is marked from its summary. Only a loose one, or one that was, is read. */
export async function heldBy(cache: Cache, run: Run, entry: NarSummary): Promise<Holdings> {
  if (entry.kind === "unreadable") {
    // Unless it is known to have been packed, it may hold any loose content.
    if (!entry.lastPacks?.length) await unlessDamaged(run, () => cache.nars.get(entry.name));
    return { needed: await idsIn(cache, entry), lingering: [] };
  }
  if (entry.kind === "alias") return { needed: [], lingering: [] };
  const formers = stillRead(entry.former, cutoffOf(run, cache.store.settings.grace));
  const wasLoose = formers.some((former) => former.wasLoose);
  const recipe =
    entry.isLoose || wasLoose
      ? await unlessDamaged(run, () => cache.nars.get(entry.name))
      : undefined;
  const chunks =
    recipe?.kind === "recipe"
      ? recipe.storage.pieces.flatMap((piece) => digestOfPiece(piece) ?? [])
      : [];
  const storage = recipe?.kind === "recipe" ? recipe.storage : undefined;
  const loose =
    recipe?.kind === "recipe" && storage?.form === "loose"
      ? [
          ...chunks,
          ...((await unlessDamaged(run, () =>
            looseNodesOf(cache.store.castore, recipe.root, storage),
          )) ?? []),
        ]
      : [];
  const packs = Object.keys(entry.packs);
  return {
    // The index's rows name the recipe by its file hash.
    needed: [
      toHex(fileHashOf(entry.name).digest),
      ...loose,
      ...(entry.withdrawn === "deleted" ? [] : packs),
    ],
    lingering: [
      ...(entry.withdrawn ? packs : []),
      ...formers.flatMap((former) => former.packs),
      ...(wasLoose ? chunks : []),
    ],
  };
}

/** Whatever looks like a pack's id, in case someone can mend the document. */
async function idsIn(cache: Cache, entry: NarSummary & { kind: "unreadable" }): Promise<string[]> {
  const object = await cache.store.bucket.get(cache.nars.prefix + entry.name);
  const ids = toText((await object?.bytes()) ?? EMPTY).match(/\b[0-9a-f]{20}\b/g) ?? [];
  return [...ids, ...(entry.lastPacks ?? [])];
}

async function looseNodesOf(
  castore: BucketCastore,
  root: Recipe["root"],
  { blobs }: Loose,
): Promise<Digest[]> {
  const top = root.type === "symlink" ? [] : [root.digest];
  const beneath =
    castore.layout.objectPerNode && root.type === "directory"
      ? [EMPTY_DIGEST, ...(await nodesOf(castore, root.digest)).keys()]
      : [];
  return [...top, ...beneath, ...(await withChunks(castore, blobs))];
}

export async function contentDigests(
  castore: BucketCastore,
  { type, digest }: Content,
): Promise<Digest[]> {
  if (type === "blob") return withChunks(castore, [digest]);
  const nodes = await nodesOf(castore, digest);
  const split = [...nodes].filter(([, size]) => size > MAX_UNSPLIT_SIZE).map(([blob]) => blob);
  return [digest, ...nodes.keys(), ...(await withChunks(castore, split))];
}

/** The digests of a closure's directories and files, with each file's size. */
async function nodesOf(castore: BucketCastore, root: Digest): Promise<Map<Digest, number>> {
  const graph = await castore.directories.get(root);
  const directories = [...(graph?.rootFirst() ?? [])].map(({ digest }) => [digest, 0] as const);
  return new Map([...directories, ...(graph?.files() ?? [])]);
}

/** The stored list is read, since it may split the blob otherwise than the recipe does. */
async function withChunks(castore: BucketCastore, blobs: readonly Digest[]): Promise<Digest[]> {
  const lists = await mapConcurrently(blobs, (blob) => castore.chunkLists.get(blob));
  return [...blobs, ...lists.flatMap((list) => list?.map(({ digest }) => digest) ?? [])];
}

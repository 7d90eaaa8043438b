import { EMPTY, MiB } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { Lru } from "../../codec/lru.ts";
import { drain } from "../../codec/streams.ts";
import { damaged, hasCode } from "../../errors.ts";
import { equalHashes, Hasher } from "../../nix/hash.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import type { Store } from "../store.ts";
import { type Chain, loadChain } from "./chain.ts";
import { placesBehind, readPieces } from "./read-pieces.ts";
import { readTree } from "./read-tree.ts";

const DECODED_BYTES = 6 * MiB;

/** Throws "damaged" unless every object that the recipe reads is there, and long enough. */
export async function checkPresence(store: Store, chain: Chain): Promise<void> {
  const ends = new Map<string, number>();
  for (const place of placesBehind(store, chain)) {
    if ("key" in place)
      ends.set(place.key, Math.max(ends.get(place.key) ?? 0, place.offset + place.storedSize));
  }
  await mapConcurrently(ends, async ([key, end]) => {
    const object = await store.bucket.head(key);
    if (!object || object.size < end)
      throw damaged(`${key} is ${object ? "cut short" : "missing"}`);
  });
}

/** Throws "damaged" unless the directories, and a loose recipe's chunk lists, can be read. */
export async function checkStructure(store: Store, chain: Chain): Promise<void> {
  await readTree(store, chain);
  const { storage } = chain[0].recipe;
  await mapConcurrently(storage.form === "loose" ? storage.blobs : [], async (blob) => {
    if (!(await store.castore.chunkLists.get(blob)))
      throw damaged(`the chunk list of ${blob} is missing`);
  });
}

/** Decodes everything afresh, and throws "damaged" unless it has the NarHash. */
export async function checkContent(
  store: Store,
  chain: Chain,
  observe?: (plain: Uint8Array, frame: Uint8Array | undefined) => void,
): Promise<void> {
  const [{ recipe }] = chain;
  const nar = new Hasher();
  store.bytesWorked += recipe.narSize;
  const finish = (frame: Uint8Array | undefined, decode: () => Uint8Array): Uint8Array => {
    const plain = decode();
    nar.update(plain);
    observe?.(plain, frame);
    return EMPTY;
  };
  await drain(
    readPieces(store, chain, recipe.storage.pieces, { decoded: new Lru(DECODED_BYTES), finish }),
  );
  if (!equalHashes(nar.finish(), recipe.narHash))
    throw damaged("its pieces do not hash to its NarHash");
}

export async function checkDeeply(store: Store, chain: Chain): Promise<void> {
  await checkStructure(store, chain);
  await checkContent(store, chain);
}

/** What is wrong with a recipe, if anything. It records nothing. */
export async function findFault(cache: Cache, named: NamedRecipe): Promise<string | undefined> {
  try {
    await checkDeeply(cache.store, await loadChain(cache, named));
    return undefined;
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    return error.message;
  }
}

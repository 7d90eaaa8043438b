import { RunSearch } from "../../bucket/runs/run-search.ts";
import { blobOfBytes, checkedWhole } from "../../castore/blob-handles.ts";
import { type Digest, digestOf, EMPTY_DIGEST } from "../../castore/digest.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import type { BlobHandle } from "../../castore/services.ts";
import { EMPTY } from "../../codec/bytes.ts";
import { toArray } from "../../codec/concurrency.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import { type ByteStream, overlapping } from "../../codec/streams.ts";
import { damaged, hasCode, type NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { type Cache, cachesInBucket, openCache } from "../cache.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import type { Piece } from "../documents/storage.ts";
import { digestOfPiece, packsOf } from "../documents/storage.ts";
import { readRecipe } from "../nars/chain.ts";
import { type ContentRow, cacheTagOf, contentIndexOf, findRows } from "../nars/content-index.ts";
import { readWatched, watchForDamage } from "../nars/damage.ts";
import { inRange, readPieces } from "../nars/read-pieces.ts";
import { readTree } from "../nars/read-tree.ts";
import type { Store } from "../store.ts";

/** More runs than this make lookups dear enough to ask for a merge. */
const MANY_RUNS = 16;

const REMEMBERED_PIECES = 20_000;

/** A place in a NAR that the index names. */
export interface Sighting {
  readonly row: ContentRow;
  readonly cache: Cache;
  readonly named: NamedRecipe;
}

/** Finds chunks, files and directories inside NARs, for one request. It checks all that it finds. */
export class PackedContent {
  readonly #store: Store;
  readonly #search: RunSearch;
  readonly #recipes = new Lru<string, NamedRecipe>(REMEMBERED_PIECES);
  #cachesInBucket: Promise<Cache[]> | undefined;

  constructor(store: Store) {
    this.#store = store;
    this.#search = new RunSearch(contentIndexOf(store), async (runs) => {
      if (runs > MANY_RUNS) await store.enqueue([{ type: "merge-index" }]);
    });
  }

  rows(digest: Digest): AsyncGenerator<ContentRow> {
    return findRows(this.#search, digest);
  }

  async hasChunk(digest: Digest): Promise<boolean> {
    const found = await this.#first(digest, ["chunk"], async ({ named }) =>
      named.recipe.storage.pieces.some((piece) => digestOfPiece(piece) === digest) &&
      !named.recipe.damaged
        ? true
        : undefined,
    );
    return found === true;
  }

  async chunk(digest: Digest): Promise<Uint8Array | undefined> {
    return this.#first(
      digest,
      ["chunk"],
      async (sighting) => (await this.#readSmall(digest, sighting))?.bytes,
    );
  }

  /** `onBundle` gets the whole piece around a small file, since its neighbours may be wanted next. */
  blob(digest: Digest, onBundle?: (bundle: Uint8Array) => void): Promise<BlobHandle | undefined> {
    return this.#first(digest, ["chunk", "file"], async (sighting) => {
      const pieces = piecesAt(sighting);
      if (pieces.length > 1) return checkedWhole(digest, this.#largeBlob(sighting, pieces));
      const small = await this.#readSmall(digest, sighting);
      if (small && sighting.row.kind === "file") onBundle?.(small.piece);
      return small && blobOfBytes(digest, small.bytes);
    });
  }

  directories(digest: Digest): Promise<DirectoryGraph | undefined> {
    return this.#first(digest, ["tree"], async ({ cache, named }) => {
      const { root } = named.recipe;
      if (root.type !== "directory" || root.digest !== digest) return undefined;
      return (await watchForDamage(cache, named, (chain) => readTree(this.#store, chain))).graph;
    });
  }

  /** The index may be out of date, and another NAR may hold what one has lost. */
  async #first<T>(
    digest: Digest,
    kinds: readonly ContentRow["kind"][],
    read: (sighting: Sighting) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const failures: NarthexError[] = [];
    for await (const sighting of this.#sightings(digest, kinds)) {
      const found = await read(sighting).catch((error) => {
        if (!hasCode(error, "damaged", "unavailable")) throw error;
        failures.push(error);
      });
      if (found) return found;
    }
    if (failures[0]) throw failures[0];
    return undefined;
  }

  /** Those in damaged NARs come last, since a large file is not read until it has been chosen. */
  async *#sightings(
    digest: Digest,
    kinds: readonly ContentRow["kind"][],
  ): AsyncGenerator<Sighting> {
    const doubtful: Sighting[] = [];
    for await (const row of this.rows(digest)) {
      for (const cache of kinds.includes(row.kind) ? await this.#cachesWith(row.cacheTag) : []) {
        const named = await this.#recipe(cache, row.recipe);
        // It is there only for the deltas that lean on it.
        if (named?.recipe.withdrawn) continue;
        if (named?.recipe.damaged) doubtful.push({ row, cache, named });
        else if (named) yield { row, cache, named };
      }
    }
    yield* doubtful;
  }

  async #readSmall(
    digest: Digest,
    sighting: Sighting,
  ): Promise<{ piece: Uint8Array; bytes: Uint8Array } | undefined> {
    const { row, cache, named } = sighting;
    const [part] = overlapping(named.recipe.storage.pieces, ({ size }) => size, row);
    if (!part) return undefined;
    const [piece = EMPTY] = await toArray(
      readWatched(cache, named, (chain) => readPieces(this.#store, chain, [part.item])),
    );
    const bytes = piece.subarray(part.start, part.end);
    return digestOf(bytes) === digest ? { piece, bytes } : undefined;
  }

  #largeBlob({ row, cache, named }: Sighting, pieces: readonly Piece[]): BlobHandle {
    const store = this.#store;
    async function* checked(some: readonly Piece[]): ByteStream {
      let index = 0;
      for await (const plain of readWatched(cache, named, (chain) =>
        readPieces(store, chain, some),
      )) {
        const digest = digestOfPiece(some[index++] as Piece);
        if (digestOf(plain) !== digest) throw damaged(`the chunk ${digest} is corrupt`);
        yield plain;
      }
    }
    return {
      size: row.length,
      chunks: pieces.map((piece) => ({
        digest: digestOfPiece(piece) ?? EMPTY_DIGEST,
        size: piece.size,
      })),
      read: (range) => inRange(pieces, ({ size }) => size, range, checked),
    };
  }

  async #recipe(cache: Cache, name: NarName): Promise<NamedRecipe | undefined> {
    const named = this.#recipes.get(cache.prefix + name) ?? (await readRecipe(cache, name));
    if (named)
      this.#recipes.set(
        cache.prefix + name,
        named,
        named.recipe.storage.pieces.length +
          (packsOf(named.recipe.storage).inline?.length ?? 0) / ENTRY_OVERHEAD,
      );
    return named;
  }

  async #cachesWith(tag: number): Promise<Cache[]> {
    const store = this.#store;
    const matching = (caches: Cache[]): Cache[] =>
      caches.filter(({ id }) => cacheTagOf(id) === tag);
    const configured = matching(store.settings.caches.map(({ id }) => openCache(store, id)));
    if (configured.length > 0) return configured;
    this.#cachesInBucket ??= toArray(cachesInBucket(store));
    return matching(await this.#cachesInBucket);
  }
}

function piecesAt({ row, named }: Sighting): Piece[] {
  return Array.from(
    overlapping(named.recipe.storage.pieces, ({ size }) => size, row),
    ({ item }) => item,
  );
}

import { MiB } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import type { Base, PatchWish } from "../../contract/patch-wish.ts";
import type { Pieces } from "../../delta/differences.ts";
import { patchSteps } from "../../delta/make-patch.ts";
import { writePatch } from "../../delta/patch.ts";
import { NarthexError } from "../../errors.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { Cache } from "../cache.ts";
import { recipeOfPath } from "../content/path-content.ts";
import type { PathRecord } from "../documents/record.ts";
import type { Piece } from "../documents/storage.ts";
import { digestOfPiece } from "../documents/storage.ts";
import { loadChain } from "../nars/chain.ts";
import { readPieces } from "../nars/read-pieces.ts";
import { findPath } from "../paths/lookup.ts";
import { patchName } from "./kept.ts";

/** Two paths of one cache that are on offer, and whose NarHashes ingestion has checked. */
export interface Pair {
  readonly target: PathRecord;
  readonly base: PathRecord;
  readonly name: string;
}

const MEMORY_PATIENCE = 5 * SECOND;
/** A request that is cancelled never gives its memory back, so it has it only for so long. */
const MEMORY_TERM = MINUTE;

export function pairOf(
  target: PathRecord | undefined,
  base: PathRecord | undefined,
): Pair | undefined {
  return target?.status.state === "ingested" && base?.status.state === "ingested"
    ? { target, base, name: patchName(target.info.narHash, base.info.narHash) }
    : undefined;
}

/** The wish's bases that the cache can use, in their order. */
export async function findPairs(cache: Cache, { path, bases }: PatchWish): Promise<Pair[]> {
  const hashes = [path, ...bases.map((base) => base.path)];
  const [target, ...found] = await mapConcurrently(hashes, (hash) => findPath(cache, hash));
  return found.flatMap((base, index) => {
    const isSame = base && equalHashes(base.info.narHash, (bases[index] as Base).narHash);
    return (isSame && pairOf(target, base)) || [];
  });
}

/** What encoding holds at most: the atlas, a dictionary, and the pieces that are being read. */
export function memoryFor({ target, base }: Pair): number {
  return Math.min(target.info.narSize + base.info.narSize, 8 * MiB);
}

export async function* encodePatch(cache: Cache, { target, base }: Pair): ByteStream {
  const [ours, theirs] = await together(piecesOfPath(cache, target), piecesOfPath(cache, base));
  yield* writePatch(target.info, base.info, patchSteps(ours, theirs));
}

/** The same for a request, which shares its isolate with others. */
export async function* encodeOnRequest(cache: Cache, pair: Pair): ByteStream {
  const { unpacking } = cache.store.memory;
  const release = await unpacking.awaitTurn(memoryFor(pair), MEMORY_PATIENCE, MEMORY_TERM);
  if (!release) throw new NarthexError("unavailable", "too many patches are being encoded");
  try {
    yield* encodePatch(cache, pair);
  } finally {
    release();
  }
}

interface NamedPiece {
  readonly digest: string;
  readonly size: number;
  readonly stored: Piece;
}

async function piecesOfPath(cache: Cache, record: PathRecord): Promise<Pieces<NamedPiece>> {
  const { store } = cache;
  const chain = await loadChain(cache, await recipeOfPath(cache, record));
  const [{ name, recipe }] = chain;
  return {
    // A loose recipe's framing has no digests.
    all: recipe.storage.pieces.map((stored, index) => ({
      digest: digestOfPiece(stored) ?? `${name} ${index}`,
      size: stored.size,
      stored,
    })),
    read(some, isReread) {
      store.bytesWorked += sumOf(some, ({ size }) => size) / 2;
      return readPieces(
        store,
        chain,
        some.map(({ stored }) => stored),
        { isReread },
      );
    },
  };
}

import type { Digest } from "../../castore/digest.ts";
import { EMPTY, MiB } from "../../codec/bytes.ts";
import { toArray } from "../../codec/concurrency.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import { type ByteRange, type ByteStream, overlapping } from "../../codec/streams.ts";
import { decompressFrame } from "../../codec/zstd-frame.ts";
import { decodeDelta } from "../../delta/coder.ts";
import { damaged, parseStored } from "../../errors.ts";
import type { NamedRecipe, Recipe } from "../documents/recipe.ts";
import type { PackedPiece, Piece } from "../documents/storage.ts";
import { allPiecesOf, digestOfPiece, isPacked } from "../documents/storage.ts";
import type { Store } from "../store.ts";
import type { Chain } from "./chain.ts";
import { type FramePlace, placeOfPiece, readFrames } from "./read-frames.ts";

/**
 * Neighbouring deltas lean on the same pieces, so a reader expects the isolate to keep this much
 * of what it has just fetched. If other readers have pushed a frame out, it costs one more call.
 */
const WINDOW_BYTES = 2 * MiB;

/** Reads are planned for so many pieces at a time, which keeps a slow reader's plan small. */
const BATCH_PIECES = 128;

/** How to get a piece's plain bytes: a frame, and for a delta the pieces that it leans on. */
interface Source {
  readonly piece: Piece;
  readonly place: FramePlace;
  readonly against: readonly Source[];
}

/** Plain pieces by digest. It only saves decoding: their frames are read and checked all the same. */
export type DecodedPieces = Lru<Digest, Uint8Array>;

export interface ReadOptions {
  readonly decoded?: DecodedPieces;
  /** Whether a piece may be asked for again soon after its turn. */
  readonly isReread?: boolean;
  /** What to yield for a piece, in place of its plain bytes. `frame` is its stored one, if no delta. */
  readonly finish?: (frame: Uint8Array | undefined, plain: () => Uint8Array) => Uint8Array;
}

/** The plain bytes of some of a recipe's pieces, in the order given. */
export async function* readPieces(
  store: Store,
  chain: Chain,
  pieces: readonly Piece[] = chain[0].recipe.storage.pieces,
  options: ReadOptions = {},
): AsyncGenerator<Uint8Array> {
  for (let first = 0; first < pieces.length; first += BATCH_PIECES) {
    yield* readBatch(store, chain, pieces.slice(first, first + BATCH_PIECES), options);
  }
}

async function* readBatch(
  store: Store,
  chain: Chain,
  pieces: readonly Piece[],
  { decoded = store.memory.decoded, isReread = false, finish = (_, plain) => plain() }: ReadOptions,
): AsyncGenerator<Uint8Array> {
  const windowBytes = chain.length > 1 || isReread ? WINDOW_BYTES : 0;
  const window = new Lru<Source, true>(windowBytes);
  const steps = pieces.map(sourcesIn(store, chain)).map((source) => {
    const fetches = [...withBases(source)].filter((needed) => {
      const isKept = window.get(needed);
      window.set(needed, true, needed.place.storedSize);
      return !isKept;
    });
    return { source, fetches };
  });
  const fetched = readFrames(
    store.bucket,
    steps.flatMap(({ fetches }) => fetches.map(({ place }) => place)),
  );

  // A function of its own, so that no frame is held while the reader is slow.
  const take = async ({ source, fetches }: (typeof steps)[number]): Promise<Uint8Array> => {
    const frames = new Map<Source, Uint8Array>();
    for (const needed of withBases(source)) {
      const { place } = needed;
      const frame = fetches.includes(needed)
        ? ((await fetched.next()).value as Uint8Array)
        : await recall(store, place);
      frames.set(needed, windowBytes > 0 ? keep(store, place, frame) : frame);
    }
    return finish(source.against.length === 0 ? frames.get(source) : undefined, () =>
      parseStored(`the NAR ${chain[0].name}`, () => decode(source, frames, decoded, isReread)),
    );
  };
  try {
    for (const step of steps) yield take(step);
  } finally {
    await fetched.return(undefined);
  }
}

function idOf({ key, offset, crc32 }: FramePlace & { key: string; offset: number }): string {
  return `${key} ${offset} ${crc32}`;
}

/** Returns the isolate's copy, so that readers of the same frame hold it once. */
function keep({ memory }: Store, place: FramePlace, frame: Uint8Array): Uint8Array {
  if (!("key" in place)) return frame;
  const kept = memory.frames.get(idOf(place)) ?? frame;
  memory.frames.set(idOf(place), kept, kept.length + ENTRY_OVERHEAD);
  return kept;
}

async function recall({ bucket, memory }: Store, place: FramePlace): Promise<Uint8Array> {
  const kept = "key" in place ? memory.frames.get(idOf(place)) : undefined;
  return kept ?? ((await toArray(readFrames(bucket, [place])))[0] as Uint8Array);
}

/** Every frame that a recipe's NAR is made from, in its bases too. */
export function placesBehind(store: Store, chain: Chain): FramePlace[] {
  const sources = new Set<Source>();
  for (const source of chain[0].recipe.storage.pieces.map(sourcesIn(store, chain)))
    withBases(source, sources);
  return Array.from(sources, ({ place }) => place);
}

/** The NAR itself. A range reads only the pieces that hold it. */
export function readPlain(store: Store, chain: Chain, range?: ByteRange): ByteStream {
  return inRange(
    chain[0].recipe.storage.pieces,
    ({ size }) => size,
    range,
    (pieces) => readPieces(store, chain, pieces),
  );
}

/** Cuts a range from what `read` makes of the pieces that the range touches. */
export async function* inRange(
  pieces: readonly Piece[],
  sizeOf: (piece: Piece) => number,
  range: ByteRange | undefined,
  read: (pieces: readonly Piece[]) => AsyncIterable<Uint8Array>,
): ByteStream {
  if (!range) return yield* read(pieces);
  const parts = [...overlapping(pieces, sizeOf, range)];
  let index = 0;
  for await (const bytes of read(parts.map(({ item }) => item))) {
    const part = parts[index++];
    yield bytes.subarray(part?.start, part?.end);
  }
}

const byDigest = new WeakMap<Recipe, ReadonlyMap<Digest | undefined, Piece>>();

function piecesByDigest(recipe: Recipe): ReadonlyMap<Digest | undefined, Piece> {
  const pieces =
    byDigest.get(recipe) ??
    new Map(allPiecesOf(recipe.storage).map((piece) => [digestOfPiece(piece), piece]));
  byDigest.set(recipe, pieces);
  return pieces;
}

function sourcesIn(store: Store, chain: Chain): (piece: Piece) => Source {
  const bases = chain.slice(1).map(({ recipe }) => ({
    pieces: piecesByDigest(recipe),
    sources: new Map<Digest, Source>(),
  }));
  function inBase(depth: number, digest: Digest): Source {
    const base = bases[depth];
    const piece = base?.pieces.get(digest);
    if (!base || !piece) throw damaged(`a base of ${chain[0].name} lacks the piece ${digest}`);
    const source = base.sources.get(digest) ?? sourceOf(depth + 1, piece);
    base.sources.set(digest, source);
    return source;
  }
  function sourceOf(depth: number, piece: Piece): Source {
    const place = placeOfPiece(store, (chain[depth] as NamedRecipe).recipe.storage, piece);
    if (!place) return inBase(depth, (piece as PackedPiece).digest);
    const against = isPacked(piece) ? (piece.delta?.against ?? []) : [];
    return { piece, place, against: against.map((digest) => inBase(depth, digest)) };
  }
  const own = new Map<Piece, Source>();
  return (piece) => {
    const source = own.get(piece) ?? sourceOf(0, piece);
    own.set(piece, source);
    return source;
  };
}

function withBases(source: Source, all = new Set<Source>()): Set<Source> {
  for (const base of source.against) withBases(base, all);
  return all.add(source);
}

function decode(
  source: Source,
  frames: ReadonlyMap<Source, Uint8Array>,
  decoded: DecodedPieces,
  isKept: boolean,
): Uint8Array {
  const { piece, against } = source;
  const digest = isKept ? digestOfPiece(piece) : undefined;
  const known = digest && decoded.get(digest);
  if (known) return known;
  const frame = frames.get(source) ?? EMPTY;
  const delta = isPacked(piece) ? piece.delta : undefined;
  const plain = delta
    ? decodeDelta(
        frame,
        against.map((base) => decode(base, frames, decoded, true)),
        piece.size,
      )
    : decompressFrame(frame, piece.size, { isExact: true });
  if (plain.length !== piece.size) throw new Error("a piece has the wrong size");
  if (digest) decoded.set(digest, plain, plain.length + ENTRY_OVERHEAD);
  return plain;
}

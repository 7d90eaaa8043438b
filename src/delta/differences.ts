import { sumOf } from "../codec/quantities.ts";
import { Atlas } from "./atlas.ts";
import { encodeDelta } from "./coder.ts";

// One NAR as its differences from another. Both are pieces that can be read in any order, and
// neither is ever in memory whole.

/** Each is a piece to decode first, and with its own base's pieces bounds a reader's memory. */
export const MAX_AGAINST = 3;

export interface Piece {
  readonly digest: string;
  readonly size: number;
}

export interface Pieces<P extends Piece> {
  readonly all: readonly P[];
  /** Their plain bytes, in the order given. With `isReread`, a piece may soon be asked for again. */
  read(some: readonly P[], isReread: boolean): AsyncIterable<Uint8Array>;
}

export interface Difference<P extends Piece> {
  readonly piece: P;
  readonly plain: Uint8Array;
  /** A zstd frame, and the pieces of the base that are its dictionary. Nothing if none is like it. */
  readonly delta: { readonly frame: Uint8Array; readonly against: readonly P[] } | undefined;
}

/** Encodes each of `changed`, which are pieces of the target that the base lacks. */
export async function* encodeDifferences<P extends Piece>(
  target: Pieces<P>,
  changed: readonly P[],
  base: Pieces<P>,
): AsyncGenerator<Difference<P>> {
  const chosen = await chooseDictionaries(target, changed, base);
  const dictionaries = base.read(chosen.flat(), true)[Symbol.asyncIterator]();
  try {
    let index = 0;
    for await (const plain of target.read(changed, false)) {
      const [piece, against = []] = [changed[index] as P, chosen[index++]];
      const dictionary: Uint8Array[] = [];
      for (const _ of against) dictionary.push((await dictionaries.next()).value);
      const delta =
        against.length > 0 ? { frame: encodeDelta(plain, dictionary), against } : undefined;
      yield { piece, plain, delta };
    }
  } finally {
    await dictionaries.return?.();
  }
}

/** The pieces of one NAR that another lacks, with any repeats. */
export function missingFrom<P extends Piece>(other: Pieces<P>, { all }: Pieces<P>): P[] {
  const held = new Set(other.all.map(({ digest }) => digest));
  return all.filter(({ digest }) => !held.has(digest));
}

/** For each piece, those of the base that hold the most of its content, wherever they lie. */
async function chooseDictionaries<P extends Piece>(
  target: Pieces<P>,
  changed: readonly P[],
  base: Pieces<P>,
): Promise<P[][]> {
  // What the base has unchanged is accounted for, and seldom resembles what has changed.
  const candidates = changed.length > 0 ? missingFrom(target, base) : [];
  if (candidates.length === 0) return [];
  const atlas = new Atlas(sumOf(candidates, ({ size }) => size));
  let index = 0;
  for await (const plain of base.read(candidates, false)) atlas.add(index++, plain);

  const chosen: P[][] = [];
  let last = -1;
  for await (const plain of target.read(changed, false)) {
    const alike = atlas.partsLike(plain, MAX_AGAINST);
    // A table in which every address has moved shares no landmark, and is still best told by its old self.
    const parts = alike.length > 0 ? alike : [last + 1];
    last = Math.max(...parts);
    chosen.push(parts.flatMap((part) => candidates[part] ?? []));
  }
  return chosen;
}

import { GiB } from "../codec/bytes.ts";
import type { ByteRange } from "../codec/streams.ts";
import { compressWith } from "../codec/zstd-wasm.ts";
import type { Difference, Piece, Pieces } from "./differences.ts";
import { encodeDifferences, missingFrom } from "./differences.ts";
import type { PatchStep } from "./patch.ts";

/** A piece with nothing like it is compressed while someone may be waiting. */
const PLAIN_LEVEL = 7;
/** Copies are joined up to this size, which keeps their lengths in 32 bits. */
const MAX_COPY = GiB;

/** The steps that make a target from a base. The pieces of each are its NAR, in order. */
export async function* patchSteps<P extends Piece>(
  target: Pieces<P>,
  base: Pieces<P>,
): AsyncGenerator<PatchStep> {
  const places = new Map<string, ByteRange>();
  let offset = 0;
  for (const { digest, size } of base.all) {
    if (!places.has(digest)) places.set(digest, { offset, length: size });
    offset += size;
  }
  const differences = encodeDifferences(target, missingFrom(base, target), base);
  let copy: ByteRange | undefined;
  try {
    for (const { digest, size } of target.all) {
      const place = places.get(digest);
      if (copy && place?.offset === copy.offset + copy.length && copy.length < MAX_COPY) {
        copy = { offset: copy.offset, length: copy.length + size };
        continue;
      }
      if (copy) yield { size: copy.length, ranges: [copy] };
      copy = place;
      if (place) continue;
      const { plain, delta } = (await differences.next()).value as Difference<P>;
      const ranges = delta?.against.flatMap((piece) => places.get(piece.digest) ?? []) ?? [];
      yield { size, ranges, frame: delta?.frame ?? compressWith(plain, PLAIN_LEVEL) };
    }
    if (copy) yield { size: copy.length, ranges: [copy] };
  } finally {
    await differences.return(undefined);
  }
}

import { MAX_CHUNK_SIZE } from "../../castore/chunk-store.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { decompressFrame } from "../../codec/zstd-frame.ts";
import type { Assembly } from "../../contract/push.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { readWatched } from "../nars/damage.ts";
import { readFrames } from "../nars/read-frames.ts";
import { readPieces } from "../nars/read-pieces.ts";
import { resolveNar } from "../nars/serving.ts";
import { findUploads } from "../staging/staging.ts";

/** A NAR made of pieces of this cache's other NARs, and of frames that were uploaded for it. */
export async function* assembleNar(cache: Cache, { bases, uploads, pieces }: Assembly): ByteStream {
  const sourceOf = (piece: Assembly["pieces"][number]): number => {
    const [index, count, before] =
      "base" in piece
        ? [piece.base, bases.length, 0]
        : [piece.upload, uploads.length, bases.length];
    if (index >= count) throw invalid("a piece names a base or an upload that is not listed");
    return before + index;
  };
  const order = pieces.map(sourceOf);
  const known = pieces.filter((piece) => "base" in piece);
  const sent = pieces.filter((piece) => "upload" in piece);
  const sources = [
    ...bases.map((name, index) =>
      fromBase(
        cache,
        name,
        known.filter(({ base }) => base === index),
      ),
    ),
    ...uploads.map((name, index) =>
      fromUpload(
        cache,
        name,
        sent.filter(({ upload }) => upload === index),
      ),
    ),
  ];
  try {
    for (const source of order) yield (await sources[source]?.next())?.value;
  } catch (cause) {
    throw hasCode(cause, "damaged") ? gone(cause.message, { cause }) : cause;
  } finally {
    await Promise.allSettled(sources.map((source) => source.return(undefined)));
  }
}

async function* fromBase(
  cache: Cache,
  name: NarName,
  wanted: readonly { piece: number }[],
): AsyncGenerator<Uint8Array> {
  const resolved = await resolveNar(cache, name);
  if (!resolved) throw gone(`nar/${name} is gone`);
  const pieces = wanted.map(({ piece }) => {
    const found = resolved.recipe.storage.pieces[piece];
    if (!found) throw invalid(`nar/${name} has no piece ${piece}`);
    return found;
  });
  yield* readWatched(cache, resolved, (chain) => readPieces(cache.store, chain, pieces));
}

async function* fromUpload(
  cache: Cache,
  name: NarName,
  wanted: readonly { offset: number; storedSize: number }[],
): AsyncGenerator<Uint8Array> {
  const [upload] = await findUploads(cache, name);
  if (!upload) throw gone(`nar/${name} is gone`);
  if (wanted.some(({ offset, storedSize }) => offset + storedSize > upload.size)) {
    throw invalid(`a piece lies beyond the ${upload.size} bytes of nar/${name}`);
  }
  // These have no checksums. The NarHash covers them.
  const places = wanted.map((place) => ({ ...place, key: upload.key, crc32: undefined }));
  for await (const frame of readFrames(cache.store.bucket, places))
    yield decompressFrame(frame, MAX_CHUNK_SIZE);
}

function gone(problem: string, options?: ErrorOptions): NarthexError {
  return new NarthexError("conflict", `${problem}; match and send the path again`, options);
}

import { mapFailure } from "../../bucket/objects.ts";
import { EMPTY } from "../../codec/bytes.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import type { Cache } from "../cache.ts";
import { readPathNar } from "../content/path-content.ts";
import type { PathRecord } from "../documents/record.ts";
import { checkAgainstName, readUpload } from "../staging/staging.ts";
import { maxSizeIn } from "./limits.ts";

/** A limit of one codec, which the same NAR in another would not meet. */
export class Undecodable extends NarthexError {}

/** The NAR of a path that awaits ingestion. Fails as "too-large" only if it truly is. */
export function readSource(cache: Cache, record: PathRecord): ByteStream {
  const { upload, info } = record;
  const { maxIngestBytes } = cache.store.settings;
  const nar = upload ? decoded(cache, upload, info.narSize) : readPathNar(cache, record);
  const most = upload ? maxSizeIn(upload.compression, maxIngestBytes) : maxIngestBytes;
  if (info.narSize <= most) return nar;
  const refusal =
    info.narSize > maxIngestBytes
      ? new NarthexError("too-large", `NarSize exceeds ${maxIngestBytes} bytes`)
      : new Undecodable(
          "too-large",
          `NarSize exceeds ${most} bytes, the most for ${upload?.compression}; push it with zstd`,
        );
  return refuseOnceSeen(nar, most, info.narSize, refusal);
}

function decoded(
  cache: Cache,
  { compression, name, key }: NonNullable<PathRecord["upload"]>,
  narSize: number,
): ByteStream {
  const file = checkAgainstName(name, readUpload(cache, key));
  return mapFailure(decompress(compression, file, narSize), (cause) =>
    hasCode(cause, "too-large", "unsupported")
      ? new Undecodable(cause.code, cause.message, { cause })
      : (cause as Error),
  );
}

/** A claim to be beyond the limit is no way around the checks. The empty pieces keep a lock alive. */
async function* refuseOnceSeen(
  nar: ByteStream,
  most: number,
  claimed: number,
  refusal: Error,
): ByteStream {
  let size = 0;
  for await (const piece of nar) {
    size += piece.length;
    if (size > most) throw refusal;
    yield EMPTY;
  }
  throw invalid(`the NAR has ${size} bytes, but its NarSize is ${claimed}`);
}

import { GiB } from "../../codec/bytes.ts";
import type { Compression } from "../../codec/compression/names.ts";

/** What the default `max_ingest_size` allows for in CPU time. */
const USUAL_SIZE = 4 * GiB;

/** These decoders are JavaScript. At the benchmark's rates, each of these takes under 200 s of the 300. */
const SLOW_CODECS: Readonly<Partial<Record<Compression, number>>> = {
  bzip2: 1.5 * GiB,
  lzip: 2 * GiB,
  xz: 3 * GiB,
  lz4: 3 * GiB,
};

/** The largest NAR that one invocation ingests from a codec. A raised setting raises all alike. */
export function maxSizeIn(compression: Compression, maxIngestBytes: number): number {
  const usual = SLOW_CODECS[compression] ?? USUAL_SIZE;
  return Math.min(maxIngestBytes, usual * Math.max(maxIngestBytes / USUAL_SIZE, 1));
}

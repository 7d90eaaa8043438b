import type { ByteReader } from "../codec/byte-reader.ts";
import { concat, viewOf } from "../codec/bytes.ts";
import { invalid } from "../errors.ts";
import { MAX_BATCHED_FILE_BYTES } from "./limits.ts";

// The answer to a batch: for each path a byte for its kind, a length in 4 little-endian bytes, and the bytes.

const KINDS = ["nothing", "file", "patch"] as const;
/** Added to the kind if a patch could be kept for the path, and is not. */
const COULD_BE_KEPT = 0x80;

export interface PulledPath {
  readonly kind: (typeof KINDS)[number];
  readonly bytes: Uint8Array;
  readonly couldBeKept: boolean;
}

export function writePulled({ kind, bytes, couldBeKept }: PulledPath): Uint8Array {
  const head = Uint8Array.of(KINDS.indexOf(kind) | (couldBeKept ? COULD_BE_KEPT : 0), 0, 0, 0, 0);
  viewOf(head).setUint32(1, bytes.length, true);
  return concat([head, bytes]);
}

export async function readPulled(input: ByteReader): Promise<PulledPath> {
  const head = viewOf(await input.exactly(5));
  const [kind, length] = [KINDS[head.getUint8(0) & ~COULD_BE_KEPT], head.getUint32(1, true)];
  if (!kind || length > MAX_BATCHED_FILE_BYTES) throw invalid("the batch is malformed");
  return {
    kind,
    bytes: await input.exactly(length),
    couldBeKept: head.getUint8(0) >= COULD_BE_KEPT,
  };
}

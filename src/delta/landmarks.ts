// A landmark is a run of 32 bytes that its own content singles out. Two versions of a file have most
// of theirs in common, wherever the bytes have moved to.

const WINDOW = 32;

/** Any well-mixed numbers will do, but stored sketches depend on these. */
const GEAR = Int32Array.from({ length: 256 }, (_, byte) => mix(mix(byte + 1)));

function mix(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

/**
 * Reports each landmark's identity and rank. One place in 2^32 / `below` has a rank under `below`.
 * `found` returns the bound for the rest.
 */
export function findLandmarks(
  bytes: Uint8Array,
  below: number,
  found: (identity: number, rank: number) => number,
): void {
  for (let [at, bound] = [WINDOW - 1, below]; ; at++) {
    // Compared as signed numbers, which keeps the search in 32-bit integers.
    at = nextLandmark(bytes, at, (bound - 2 ** 31) | 0);
    if (at >= bytes.length) return;
    let [hash, identity] = [0, 0];
    for (let each = at - WINDOW + 1; each <= at; each++) {
      hash = ((hash << 1) + (GEAR[bytes[each] as number] as number)) | 0;
      identity = Math.imul(identity ^ (bytes[each] as number), 0x01000193);
    }
    bound = found(mix(identity) >>> 0, hash + 2 ** 31);
    // A repeating pattern would otherwise be a landmark at every turn.
    at += WINDOW;
  }
}

/** Where the next one ends. */
function nextLandmark(bytes: Uint8Array, from: number, bound: number): number {
  const gear = GEAR;
  const { length } = bytes;
  let hash = 0;
  let at = from - WINDOW + 1;
  for (; at < length; at++) {
    hash = ((hash << 1) + (gear[bytes[at] as number] as number)) | 0;
    if (hash < bound && at >= from) break;
  }
  return at;
}

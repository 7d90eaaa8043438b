import { compressWith, decompressWith } from "../codec/zstd-wasm.ts";

// A delta is a zstd frame whose dictionary is its base, which is some parts end to end.

/** Level 3 does not search all of a large dictionary, but is four times as fast. */
const QUICK_LEVEL = 3;
const THOROUGH_LEVEL = 9;

/** A delta under this share of its content is not worth a second try. */
const GOOD_ENOUGH = 1 / 200;

export function encodeDelta(target: Uint8Array, base: readonly Uint8Array[]): Uint8Array {
  const quick = compressWith(target, QUICK_LEVEL, base);
  if (quick.length <= GOOD_ENOUGH * target.length) return quick;
  const thorough = compressWith(target, THOROUGH_LEVEL, base);
  return thorough.length < quick.length ? thorough : quick;
}

export function decodeDelta(
  delta: Uint8Array,
  base: readonly Uint8Array[],
  size: number,
): Uint8Array {
  return decompressWith(delta, size, base);
}

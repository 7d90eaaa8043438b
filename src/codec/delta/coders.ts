import { concat } from "../bytes.ts";
import { compressFrame } from "../zstd-frame.ts";
import { compressWith, decompressWith } from "../zstd-wasm.ts";
import { add, maxSubtractedSize, subtract } from "./subtract.ts";

/** `dictionary` is zstd with the base as its dictionary. `subtract` is zstd of subtract.ts's output. */
export const CODERS = ["dictionary", "subtract"] as const;

export interface Delta {
  readonly coder: (typeof CODERS)[number];
  readonly frame: Uint8Array;
}

/** Level 3 does not search all of a large dictionary, but is four times as fast. */
const QUICK_LEVEL = 3;
const THOROUGH_LEVEL = 7;

/** A delta under this share of its content is not worth a second try. */
const GOOD_ENOUGH = 1 / 200;

/** Describes `target` by a base, which is the parts end to end. */
export function encodeDelta(
  target: Uint8Array,
  base: readonly Uint8Array[],
  mayBeCode: boolean,
): Delta {
  const quick: Delta = { coder: "dictionary", frame: compressWith(target, QUICK_LEVEL, base) };
  if (quick.frame.length <= GOOD_ENOUGH * target.length) return quick;
  const thorough: Delta =
    mayBeCode && !isText(target)
      ? { coder: "subtract", frame: compressFrame(subtract(target, joined(base)), THOROUGH_LEVEL) }
      : { coder: "dictionary", frame: compressWith(target, THOROUGH_LEVEL, base) };
  return thorough.frame.length < quick.frame.length ? thorough : quick;
}

export function decodeDelta(
  { coder, frame }: Delta,
  base: readonly Uint8Array[],
  size: number,
): Uint8Array {
  return coder === "dictionary"
    ? decompressWith(frame, size, base)
    : add(decompressWith(frame, maxSubtractedSize(size)), joined(base));
}

/** By a sample. The framing in a bundle of text files has some zeros too. */
function isText(bytes: Uint8Array): boolean {
  const step = 251;
  let high = 0;
  for (let at = 0; at < bytes.length; at += step) high += (bytes[at] as number) >>> 7;
  return high * step < bytes.length / 10;
}

function joined(parts: readonly Uint8Array[]): Uint8Array {
  return (parts.length === 1 && parts[0]) || concat(parts);
}

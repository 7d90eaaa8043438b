import { invalid } from "../../errors.ts";
import { viewOf } from "../bytes.ts";

// After bsdiff. Recompiled code is the old code with most addresses a little changed, so it has few
// long exact matches. Subtracting an approximate match leaves mostly zeros, which compress well.
//
// The output is a count of steps, three columns of 32-bit numbers, the differences, and the
// literals. A step adds differences to a run of the base, and then copies some literals.

const WINDOW = 8;
const TABLE_BITS = 19;

/** Only every fourth place of the base is indexed, so a match is sure to be seen from 11 bytes. */
const STRIDE = 4;

/** A new alignment must match this many more bytes than the present one, to pay for its step. */
const STEP_COST = 12;

interface Step {
  readonly from: number;
  readonly matched: number;
  readonly literal: number;
}

/** The most that `subtract` can make of so many bytes. */
export function maxSubtractedSize(size: number): number {
  return size + 12 * Math.ceil(size / STEP_COST) + 16;
}

export function subtract(target: Uint8Array, base: Uint8Array): Uint8Array {
  const steps = align(target, base);
  const output = new Uint8Array(4 + 12 * steps.length + target.length);
  const view = viewOf(output);
  view.setUint32(0, steps.length, true);
  let differences = 4 + 12 * steps.length;
  let literals = steps.reduce((sum, { matched }) => sum + matched, differences);
  let [at, shift] = [0, 0];
  for (const [index, { from, matched, literal }] of steps.entries()) {
    for (const [column, value] of [from - at - shift, matched, literal].entries()) {
      view.setInt32(4 + 4 * (column * steps.length + index), value, true);
    }
    shift = from - at;
    combine(output.subarray(differences), target.subarray(at), base.subarray(from), matched, -1);
    differences += matched;
    output.set(target.subarray(at + matched, at + matched + literal), literals);
    literals += literal;
    at += matched + literal;
  }
  return output;
}

/** Undoes `subtract`. */
export function add(delta: Uint8Array, base: Uint8Array): Uint8Array {
  const view = viewOf(delta);
  const count = delta.length < 4 ? Number.NaN : view.getUint32(0, true);
  let differences = 4 + 12 * count;
  if (!(differences <= delta.length)) throw invalid("malformed delta");
  const field = (column: number, index: number): number =>
    view.getInt32(4 + 4 * (column * count + index), true);
  const target = new Uint8Array(delta.length - differences);
  let literals = differences;
  for (let index = 0; index < count; index++) literals += field(1, index);
  let [at, shift] = [0, 0];
  for (let index = 0; index < count; index++) {
    shift += field(0, index);
    const [from, matched, literal] = [at + shift, field(1, index), field(2, index)];
    const fits = from + matched <= base.length && at + matched + literal <= target.length;
    if (Math.min(from, matched, literal) < 0 || !fits) throw invalid("malformed delta");
    combine(target.subarray(at), delta.subarray(differences), base.subarray(from), matched, 1);
    target.set(delta.subarray(literals, literals + literal), at + matched);
    differences += matched;
    literals += literal;
    at += matched + literal;
  }
  return target;
}

function combine(
  into: Uint8Array,
  bytes: Uint8Array,
  base: Uint8Array,
  length: number,
  sign: 1 | -1,
): void {
  for (let at = 0; at < length; at++)
    into[at] = (bytes[at] as number) + sign * (base[at] as number);
}

function slotOf(view: DataView, at: number): number {
  const low = Math.imul(view.getInt32(at, true), 0x9e3779b1);
  return (
    Math.imul(low ^ (low >>> 15) ^ view.getInt32(at + 4, true), 0x85ebca6b) >>> (32 - TABLE_BITS)
  );
}

/** Follows one alignment until an exact match elsewhere is clearly better. */
function align(target: Uint8Array, base: Uint8Array): Step[] {
  const [targetView, baseView] = [viewOf(target), viewOf(base)];
  const table = new Int32Array(1 << TABLE_BITS);
  for (let at = 0; at + WINDOW <= base.length; at += STRIDE) table[slotOf(baseView, at)] = at;

  const steps: Step[] = [];
  let [start, from] = [0, 0];
  for (let at = 0; at + WINDOW <= target.length; ) {
    const shift = from - start;
    const aligned = Math.min(target.length - WINDOW, base.length - shift);
    while (at < aligned && target[at] === base[at + shift]) at++;
    const found = table[slotOf(targetView, at)] as number;
    let [length, kept] = [0, 0];
    const longest = Math.min(target.length - at, base.length - found);
    for (; length < longest && target[at + length] === base[found + length]; length++) {
      if (at + length < aligned && target[at + length] === base[at + length + shift]) kept++;
    }
    if (length <= kept + STEP_COST) {
      at += length > 64 ? length >>> 1 : 1;
      continue;
    }
    const forward = extent(target, start, base, from, at - start, 1);
    const backward = extent(target, at - 1, base, found - 1, at - start - forward, -1);
    steps.push({ from, matched: forward, literal: at - start - forward - backward });
    [start, from] = [at - backward, found - backward];
    at += length;
  }
  const matched = extent(target, start, base, from, target.length - start, 1);
  steps.push({ from, matched, literal: target.length - start - matched });
  return steps;
}

/** How far an alignment is worth following: to where its matches most outnumber its misses. */
function extent(
  target: Uint8Array,
  at: number,
  base: Uint8Array,
  from: number,
  most: number,
  direction: 1 | -1,
): number {
  const room = Math.min(most, direction > 0 ? base.length - from : from + 1);
  let [best, bestScore, score] = [0, 0, 0];
  for (let length = 0; length < room; length++) {
    score += target[at + length * direction] === base[from + length * direction] ? 1 : -1;
    if (score > bestScore) {
      bestScore = score;
      best = length + 1;
    }
  }
  return best;
}

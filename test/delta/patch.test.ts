import * as fc from "fast-check";
import { expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { concat, MiB, utf8 } from "../../src/codec/bytes.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { compressWith } from "../../src/codec/zstd-wasm.ts";
import { patchSteps } from "../../src/delta/make-patch.ts";
import { applyPatch, writePatch } from "../../src/delta/patch.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { refusal, survivesDamage } from "../nix/mutations.ts";
import { inPieces, noise, prose } from "../support/data.ts";

const idOf = (nar) => ({ narHash: hashOf(nar), narSize: nar.length });

function piecesOf(parts) {
  const all = parts.map((bytes) => ({ digest: digestOf(bytes), size: bytes.length, bytes }));
  return { all, read: (some) => streamOf(...some.map(({ bytes }) => bytes)) };
}

function makePatch(target, base) {
  const steps = patchSteps(piecesOf(target), piecesOf(base));
  return collect(writePatch(idOf(concat(target)), idOf(concat(base)), steps), 1e7);
}

/** Also holds the reader to its promises: nothing read outside the base, nothing made beyond the size. */
async function apply(patch, target, base) {
  const read = ({ offset, length }) => {
    expect(offset >= 0 && offset + length <= base.length).toBe(true);
    return base.subarray(offset, offset + length);
  };
  const made = [];
  try {
    for await (const piece of applyPatch(inPieces(patch, 61), idOf(target), async () => ({
      ...idOf(base),
      read,
    })))
      made.push(piece);
  } catch (error) {
    expect(concat(made).length).toBeLessThan(target.length);
    throw error;
  }
  return concat(made);
}

const piece = fc.tuple(fc.nat(5), fc.option(fc.nat(3000))).map(([seed, changed]) => {
  const bytes = prose(4000 + seed, seed);
  return changed === null ? bytes : bytes.fill(0, changed, changed + 20);
});
const nar = fc.array(piece, { minLength: 1, maxLength: 8 });

test("a patch makes its target from its base, whatever was moved, repeated or changed", async () => {
  const property = fc.property(nar, nar, async (target, base) => {
    const made = await apply(await makePatch(target, base), concat(target), concat(base));
    expect(Buffer.compare(made, concat(target))).toBe(0);
  });
  await fc.assert(property, { numRuns: 100 });
});

test("a small change takes a small patch, and neighbouring copies one step", async () => {
  const base = [1, 2, 3, 4].map((seed) => noise(100_000, seed));
  expect((await makePatch(base, base)).length).toBe(96 + 9 + 12);
  expect((await makePatch(base.with(2, base[2].with(500, 0)), base)).length).toBeLessThan(250);
});

const base = [prose(900, "a"), prose(700, "b"), prose(800, "c")];
const target = [base[2], base[0].with(400, 0), utf8("new"), base[1]];

test("a patch that is cut or corrupt is refused, or still makes the very target", async () => {
  await survivesDamage(
    await makePatch(target, base),
    (patch) => apply(patch, concat(target), concat(base)),
    (made) => expect(Buffer.compare(made, concat(target))).toBe(0),
  );
});

const whole = concat(target).length;
const bomb = compressWith(new Uint8Array(50e6), 1);

test.for([
  ["reads beyond its base", { size: 10, ranges: [{ offset: 2395, length: 10 }] }],
  ["reads beyond its base", { size: 10, ranges: [{ offset: 2 ** 63, length: 10 }] }],
  ["does not fit", { size: whole + 1, ranges: [] }],
  ["does not fit", { size: 0, ranges: [] }],
  ["wrong size", { size: 10, ranges: [{ offset: 0, length: 11 }] }],
  ["wrong size", { size: 10, ranges: [], frame: compressWith(utf8("short"), 1) }],
  ["malformed zstd", { size: whole, ranges: [], frame: bomb }],
  ["too large", { size: 10, ranges: [], frame: new Uint8Array(5 * MiB) }],
  [
    "does not have its NarHash",
    { size: whole, ranges: [], frame: compressWith(new Uint8Array(whole), 1) },
  ],
])("a hostile step is refused: %s (%#)", async ([message, step]) => {
  const patch = await collect(writePatch(idOf(concat(target)), idOf(concat(base)), [step]), 1e7);
  await expect(apply(patch, concat(target), concat(base))).rejects.toThrow(
    refusal("invalid", message),
  );
});

test("a patch is refused for another target, another base, or with more behind it", async () => {
  const [patch, to, from] = [await makePatch(target, base), concat(target), concat(base)];
  await expect(apply(patch, to.with(0, 1), from)).rejects.toThrow("makes another NAR");
  await expect(apply(patch, to, from.with(0, 1))).rejects.toThrow("for another base");
  await expect(apply(concat([patch, utf8("x")]), to, from)).rejects.toThrow("goes on after");
});

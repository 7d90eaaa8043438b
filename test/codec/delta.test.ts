import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat, EMPTY, fromHex } from "../../src/codec/bytes.ts";
import { Atlas } from "../../src/codec/delta/atlas.ts";
import { decodeDelta, encodeDelta } from "../../src/codec/delta/coders.ts";
import { add, maxSubtractedSize, subtract } from "../../src/codec/delta/subtract.ts";
import { compressWith, ZSTD_BUILD } from "../../src/codec/zstd-wasm.ts";
import { noise, prose } from "../support/data.ts";

/** A base, and a target that is made of its runs, changed runs and other bytes. */
const pairs = fc
  .tuple(fc.nat(3000), fc.array(fc.tuple(fc.nat(3000), fc.nat(400), fc.nat(3)), { maxLength: 12 }))
  .map(([size, runs]) => {
    const base = prose(size, "base");
    const parts = runs.map(([from, length, kind]) => {
      const run = base.slice(from, from + length);
      return [
        run,
        run.map((byte, at) => (at % 7 ? byte : byte + 1)),
        noise(length, from),
        new Uint8Array(length),
      ][kind];
    });
    return { base, target: concat(parts) };
  });

test("adding undoes subtracting, within the promised size", () =>
  fc.assert(
    fc.property(pairs, ({ base, target }) => {
      const delta = subtract(target, base);
      expect(delta.length).toBeLessThanOrEqual(maxSubtractedSize(target.length));
      expect(add(delta, base)).toEqual(target);
    }),
    { numRuns: 500 },
  ));

test("a delta that reaches outside its base or itself is refused", () => {
  const base = noise(100);
  const delta = subtract(base, base);
  for (const bad of [
    EMPTY,
    delta.with(0, 200),
    delta.with(4, 1),
    delta.with(8, 101),
    delta.with(15, 255),
  ]) {
    expect(() => add(bad, base)).toThrow("malformed delta");
  }
});

test("code whose addresses have moved is subtracted, and text is not", () => {
  const base = noise(200_000, "code");
  const target = base.map((byte, at) => (at % 24 === 0 ? byte + 16 : byte));
  const [asCode, asText] = [true, false].map((mayBeCode) => encodeDelta(target, [base], mayBeCode));
  expect([asCode.coder, asText.coder]).toEqual(["subtract", "dictionary"]);
  expect(asCode.frame.length).toBeLessThan(asText.frame.length / 10);
  for (const delta of [asCode, asText])
    expect(Buffer.compare(decodeDelta(delta, [base], target.length), target)).toBe(0);
});

test("a base that begins like a trained dictionary is taken as plain bytes", () => {
  const base = concat([fromHex("37a430ec"), noise(50_000)]);
  const delta = encodeDelta(base.with(9, 0), [base], false);
  expect(delta.frame.length).toBeLessThan(100);
  expect(decodeDelta(delta, [base], base.length)).toEqual(base.with(9, 0));
});

test("an atlas finds the parts that hold some content, wherever it has moved", () => {
  const parts = Array.from({ length: 20 }, (_, n) => noise(100_000, n));
  const atlas = new Atlas(2_000_000);
  for (const [number, part] of parts.entries()) atlas.add(number, part);
  expect(
    atlas.partsLike(
      concat([parts[17].subarray(333), noise(9999), parts[2].subarray(0, 30_000)]),
      3,
    ),
  ).toEqual([2, 17]);
  expect(atlas.partsLike(noise(100_000, "other"), 3)).toEqual([]);
});

test("the encoder's name changes with its package, and its output does not change without it", () => {
  const { dependencies } = JSON.parse(
    readFileSync(join(import.meta.dirname, "../../package.json"), "utf8"),
  );
  expect(ZSTD_BUILD).toBe(`zstd-wasm-${dependencies["@bokuweb/zstd-wasm"]}`);
  const bytes = prose(700_000);
  const first = compressWith(bytes, 1);
  compressWith(noise(2_000_000), 7, [bytes]);
  expect(Buffer.compare(compressWith(bytes, 1), first)).toBe(0);
});

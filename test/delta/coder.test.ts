import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat, fromHex } from "../../src/codec/bytes.ts";
import { compressWith, ZSTD_BUILD } from "../../src/codec/zstd-wasm.ts";
import { Atlas } from "../../src/delta/atlas.ts";
import { decodeDelta, encodeDelta } from "../../src/delta/coder.ts";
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

test("a delta and its base give the target back", () =>
  fc.assert(
    fc.property(pairs, ({ base, target }) => {
      const parts = [base.subarray(0, 1000), base.subarray(1000)];
      expect(decodeDelta(encodeDelta(target, parts), parts, target.length)).toEqual(target);
    }),
    { numRuns: 200 },
  ));

test("a base that begins like a trained dictionary is taken as plain bytes", () => {
  const base = concat([fromHex("37a430ec"), noise(50_000)]);
  const delta = encodeDelta(base.with(9, 0), [base]);
  expect(delta.length).toBeLessThan(100);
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

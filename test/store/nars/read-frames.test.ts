import { expect, test } from "vitest";
import { MemoryBucket } from "../../../src/bucket/memory.ts";
import { MiB } from "../../../src/codec/bytes.ts";
import { toArray } from "../../../src/codec/concurrency.ts";
import { crc32 } from "../../../src/codec/zstd-frame.ts";
import { NarthexError } from "../../../src/errors.ts";
import { readFrames } from "../../../src/store/nars/read-frames.ts";
import { noise } from "../../support/data.ts";

const bytes = noise(4 * MiB);

const placeAt = (offset, key = "a") => ({
  key,
  offset,
  storedSize: 1000,
  crc32: crc32(bytes.subarray(offset, offset + 1000)),
});

/** Reads places from two objects. Each body breaks off after `breaksAt` bytes. */
async function read(places, breaksAt = Number.POSITIVE_INFINITY) {
  const memory = new MemoryBucket();
  for (const key of ["a", "b"]) await memory.put(key, bytes);
  const ranges = [];
  const get = async (key, range) => {
    ranges.push([key, range.offset]);
    const object = await memory.get(key, range);
    async function* stream() {
      yield (await object.bytes()).subarray(0, Math.min(breaksAt, range.length));
      if (range.length > breaksAt) throw new NarthexError("unavailable", "the connection was lost");
    }
    return object && { ...object, stream };
  };
  const frames = await toArray(readFrames({ get }, places));
  expect(frames).toEqual(places.map(({ offset }) => bytes.slice(offset, offset + 1000)));
  return ranges;
}

test("frames that follow each other cost one call, even between those of another object", async () => {
  const places = [
    placeAt(0),
    placeAt(0, "b"),
    placeAt(1000),
    placeAt(9000, "b"),
    placeAt(3 * MiB),
    placeAt(500),
  ];
  expect(await read(places)).toEqual([
    ["a", 0],
    ["b", 0],
    ["a", 3 * MiB],
    ["a", 500],
  ]);
});

test("a body that breaks off is opened again where it stopped, but not for ever", async () => {
  const places = [0, 1000, 2000, 3000, 4000].map((offset) => placeAt(offset));
  expect(await read(places, 2500)).toEqual([
    ["a", 0],
    ["a", 2000],
    ["a", 4000],
  ]);
  await expect(read(places, 10)).rejects.toMatchObject({ code: "unavailable" });
});

test.for([
  [placeAt(0, "c"), "c is missing"],
  [placeAt(4 * MiB - 10), "a is cut short"],
  [placeAt(5 * MiB), "a is cut short"],
  [{ ...placeAt(0), crc32: 0 }, "a is corrupt"],
])("%j is damage", async ([place, message]) => {
  await expect(read([place])).rejects.toMatchObject({ code: "damaged", message });
});

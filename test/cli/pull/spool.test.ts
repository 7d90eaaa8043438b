import { expect, test } from "vitest";
import { Spool } from "../../../src/cli/pull/spool.ts";
import { collect, drain, tap } from "../../../src/codec/streams.ts";

function counting(pieces, failure) {
  const source = { taken: 0, isClosed: false };
  source.bytes = (async function* () {
    try {
      for (; source.taken < pieces; ) yield new Uint8Array(10).fill(source.taken++);
      if (failure) throw failure;
    } finally {
      source.isClosed = true;
    }
  })();
  return source;
}

const settle = () => new Promise(setImmediate);

test("a full spool stops a download, and never one that is being read", async () => {
  const spool = new Spool(50);
  const [early, needed] = [counting(100), counting(100)];
  const [first, second] = [early, needed].map(({ bytes }) => spool.ahead(bytes));
  await settle();
  expect(early.taken + needed.taken).toBeLessThanOrEqual(6);
  expect(await collect(second.bytes, 1000)).toHaveLength(1000);
  expect(early.taken).toBeLessThanOrEqual(6);
  expect((await collect(first.bytes, 1000)).at(-1)).toBe(99);
});

test("a failure comes after the bytes before it, and a reader that leaves ends the download", async () => {
  const spool = new Spool(50);
  const seen = [];
  const failing = tap(spool.ahead(counting(2, new Error("cut")).bytes).bytes, (piece) =>
    seen.push(piece[0]),
  );
  await expect(drain(failing)).rejects.toThrow("cut");
  expect(seen).toEqual([0, 1]);

  const endless = counting(1e9);
  const { bytes, ended } = spool.ahead(endless.bytes);
  for await (const _ of bytes) break;
  await ended;
  expect(endless.isClosed).toBe(true);
});

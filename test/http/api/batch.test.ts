import { beforeAll, expect, test } from "vitest";
import { NarthexClient } from "../../../src/client/index.ts";
import { MiB } from "../../../src/codec/bytes.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { noise } from "../../support/data.ts";
import { makePath } from "../../support/paths.ts";
import { startSharedServer } from "../../support/server.ts";

let server = {};
const key = SecretKey.generate("builder-1");

beforeAll(async () => {
  const strict = { trusted_uploader_keys: [String(key.publicKey)] };
  server = await startSharedServer({ settings: { caches: { strict } } });
  await server.holdIngestion();
});

const send = (paths, cache = "main") =>
  new NarthexClient({ url: server.url, token: server.token, cache }).uploads.putBatch(
    paths.map(({ narinfoText, file }) => ({ narinfo: narinfoText, file })),
  );

test("each path of a batch is judged as its PUTs would be, and its referrers with it", async () => {
  const unsigned = makePath("unsigned", "a");
  const referrer = makePath("referrer", "b", { key, references: [unsigned] });
  const sound = makePath("sound", "c", { key });
  const garbled = { ...makePath("garbled", "d", { key }), file: sound.file };
  const paths = [unsigned, referrer, garbled, sound];
  const refusals = await send(paths, "strict");
  expect(refusals.map((each) => each?.code)).toEqual([
    "forbidden",
    "not-found",
    "invalid",
    undefined,
  ]);
  expect(await server.keys("caches/strict/paths/")).toEqual([`caches/strict/paths/${sound.hash}`]);
  expect(await send([sound], "strict")).toEqual([null]);
});

test("a path costs two writes, at most eight bucket calls and one for each reference, and is written after its references", async () => {
  const chain = [];
  for (let n = 0; n < 10; n++)
    chain.push(makePath(`link-${n}`, `${n}`, { references: chain.slice(-1) }));
  await server.tally();
  expect(await send(chain)).toEqual(chain.map(() => null));
  const { calls } = await server.tally();
  const records = calls.filter(({ operation, key }) => operation === "put" && /paths\//.test(key));
  expect(records.map(({ key }) => key.slice(-32))).toEqual(chain.map(({ hash }) => hash));
  expect(calls.filter(({ operation }) => operation === "put")).toHaveLength(2 * chain.length + 2);
  expect(calls.length).toBeLessThanOrEqual(9 * chain.length + 6);
  expect((await server.narinfo(chain[0].hash)).Compression).toBe("zstd");
  expect(await server.keys("caches/main/uploads/")).toEqual([]);
});

test("a batch that is cut short or too large is refused", async () => {
  const path = makePath("short", "text");
  await expect(send([{ ...path, file: path.file.subarray(1) }])).rejects.toThrow("ends early");
  await expect(send([makePath("large", noise(MiB / 2))])).rejects.toThrow("bytes a file");
  await expect(send(Array(101).fill(path), "strict")).rejects.toThrow("100 paths");
  expect(await server.narinfo(path.hash)).toBeUndefined();
});

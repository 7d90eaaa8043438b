import { beforeAll, expect, test } from "vitest";
import { chunkOf } from "../../../src/castore/chunk-store.ts";
import { NarthexClient } from "../../../src/client/index.ts";
import { toBase64 } from "../../../src/codec/bytes.ts";
import { MAX_COMMIT_CHUNKS } from "../../../src/contract/limits.ts";
import { PathInfoSchema } from "../../../src/contract/values.ts";
import { noise } from "../../support/data.ts";
import { makePath } from "../../support/paths.ts";
import { startSharedServer } from "../../support/server.ts";

let server = {};
const clientOf = (token = server.token, cache = "main") =>
  new NarthexClient({ url: server.url, token, cache, retries: 0 });

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { secret: { private: true } } } });
});

/** A path whose NAR is some inline bytes and then one chunk. */
function inPieces(name) {
  const path = makePath(name, noise(5000, name));
  const chunk = chunkOf(path.nar.subarray(100));
  const pieces = [
    { bytes: toBase64(path.nar.subarray(0, 100)) },
    { digest: chunk.digest, size: chunk.bytes.length },
  ];
  return { ...path, chunk, pieces, info: PathInfoSchema.encode(path.narinfo) };
}

test("a commit conflicts until its chunk is there, and then publishes the NAR", async () => {
  const { uploads, castore } = clientOf();
  const { info, pieces, chunk, hash, nar } = inPieces("whole");
  await expect(uploads.commit(info, pieces)).rejects.toMatchObject({ code: "conflict" });
  expect(await uploads.check([hash])).toEqual([{ state: "missing", reason: null }]);

  await castore.putChunk(chunk);
  await server.holdIngestion();
  await uploads.commit(info, pieces);
  expect(await server.bytes(`/${(await server.narinfo(hash)).URL}`)).toEqual(nar);
  await server.releaseIngestion();
  const states = (await uploads.check([hash, "0".repeat(32), hash])).map(({ state }) => state);
  expect(states).toEqual(["ingested", "missing", "ingested"]);
});

test("pieces that are not the NAR publish nothing", async () => {
  const { uploads, castore } = clientOf();
  const { info, pieces, chunk, hash } = inPieces("false");
  const [head, tail] = pieces;
  await castore.putChunk(chunk);
  const cases = [
    [info, [tail, head], "not to that name"],
    [info, [tail], "but narSize is"],
    [info, [{ ...tail, size: info.narSize }], `bytes, not ${info.narSize}`],
    [info, Array(MAX_COMMIT_CHUNKS + 1).fill(tail), "upload the whole NAR"],
    [{ ...info, narHash: `md5:${"0".repeat(32)}` }, pieces, "sha256"],
    [{ ...info, system: "x\nURL: elsewhere" }, pieces, "control character"],
  ];
  for (const [fields, list, message] of cases) {
    await expect(uploads.commit(fields, list)).rejects.toThrow(message);
  }
  expect(await server.narinfo(hash)).toBeUndefined();
});

test("naming chunks needs castore-read, and asking about paths needs read", async () => {
  const { info, pieces, hash } = inPieces("denied");
  const { uploads } = clientOf(await server.mint(["write:*", "castore-write"]), "secret");
  await expect(uploads.commit(info, pieces)).rejects.toThrow("permission castore-read");
  await expect(uploads.check([hash])).rejects.toThrow("permission read:secret");
});

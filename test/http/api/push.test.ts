import { beforeAll, expect, test } from "vitest";
import { chunkOf } from "../../../src/castore/chunk-store.ts";
import { digestOf } from "../../../src/castore/digest.ts";
import { NarthexClient } from "../../../src/client/index.ts";
import { toBase64 } from "../../../src/codec/bytes.ts";
import { sumOf } from "../../../src/codec/quantities.ts";
import { MAX_COMMIT_CHUNKS } from "../../../src/contract/limits.ts";
import { PathInfoSchema } from "../../../src/contract/values.ts";
import { noise, prose } from "../../support/data.ts";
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

test("a commit may name chunks that lie in packs, and is staged compressed", async () => {
  const { uploads, castore } = clientOf();
  const content = prose(3_000_000, "packed");
  const path = makePath("recommitted", { content });
  await server.add([makePath("packed", content)]);
  const { chunks } = await castore.statBlob(digestOf(content));
  expect(await castore.missingChunks(chunks.map(({ digest }) => digest))).toEqual(new Set());

  const start = Buffer.from(path.nar).indexOf(content.subarray(0, 64));
  const framing = [path.nar.subarray(0, start), path.nar.subarray(start + content.length)].map(
    (bytes) => ({ bytes: toBase64(bytes) }),
  );
  await server.holdIngestion();
  await uploads.commit(PathInfoSchema.encode(path.narinfo), [framing[0], ...chunks, framing[1]]);
  const staged = await server.objects(`caches/main/uploads/${path.narName}/`);
  expect(sumOf(staged, ({ size }) => size)).toBeLessThan(path.nar.length / 2);
  const range = { headers: { Range: "bytes=2000000-2000099" } };
  expect(await server.bytes(`/${path.url}`, range)).toEqual(path.nar.slice(2_000_000, 2_000_100));
  expect(await server.releaseIngestion()).toMatchObject({ rejected: 0 });
});

test("an assembly that is not the NAR publishes nothing, and another cache's NAR is no base", async () => {
  const { uploads } = clientOf();
  const [known, hidden] = ["known", "hidden"].map((name) => makePath(name, noise(5000, name)));
  await server.add([known]);
  await server.add([hidden], { base: "/secret" });
  const { bases, known: pieces } = await uploads.match([known.nar, hidden.nar].map(digestOf));
  expect(pieces).toEqual([{ base: 0, piece: 0 }, null]);
  const secret = await clientOf(server.token, "secret").uploads.match([digestOf(hidden.nar)]);

  const wanted = makePath("wanted", undefined, { nar: hidden.nar });
  const sent = { upload: 0, offset: 0, storedSize: 10 };
  const cases = [
    [{ bases, pieces: [pieces[0]] }, "not to that name"],
    [{ bases, pieces: [pieces[0], pieces[0], pieces[0]] }, "longer than its stated size"],
    [{ bases: secret.bases, pieces: [pieces[0]] }, "is gone"],
    [{ bases, pieces: [{ base: 0, piece: 1 }] }, "has no piece 1"],
    [{ bases, pieces: [{ base: 1, piece: 0 }] }, "not listed"],
    [{ uploads: [known.narName], pieces: [sent] }, "malformed zstd frame"],
    [{ uploads: [known.narName], pieces: [{ ...sent, offset: 1e6 }] }, "lies beyond"],
    [{ uploads: [hidden.narName], pieces: [sent] }, "is gone"],
  ];
  for (const [parts, message] of cases) {
    await expect(
      uploads.assemble(PathInfoSchema.encode(wanted.narinfo), { bases: [], uploads: [], ...parts }),
    ).rejects.toThrow(message);
  }
  expect(await server.narinfo(wanted.hash)).toBeUndefined();
});

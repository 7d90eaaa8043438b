import { beforeAll, describe, expect, test } from "vitest";
import { chunkOf } from "../../src/castore/chunk-store.ts";
import { writeClosure } from "../../src/castore/closure-format.ts";
import { digestOf, EMPTY_DIGEST } from "../../src/castore/digest.ts";
import { NarthexClient } from "../../src/client/client.ts";
import { concat, EMPTY, MiB, utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { diamond, refOf } from "../castore/samples.ts";
import { refusal } from "../nix/mutations.ts";
import { inPieces, noise, prose } from "../support/data.ts";
import type { Harness } from "../support/harness.ts";
import { makePath } from "../support/paths.ts";
import { BODY_LIMIT } from "../support/production.ts";
import { startSharedServer } from "../support/server.ts";

let server: Harness;

beforeAll(async () => {
  server = await startSharedServer({ production: { throttle: false } });
});

const connect = (options = {}) =>
  new NarthexClient({ url: server.url, token: server.token, ...options }).castore;

async function read(castore, digest, range = undefined) {
  return collect((await castore.blobs.open(digest)).read(range), Infinity);
}

test.each([0, 1, 300_000, 3 * MiB])("a blob of %d bytes comes back", async (size) => {
  const castore = connect();
  const bytes = prose(size);
  const digest = await castore.blobs.put(inPieces(bytes, 70_000));
  expect(digest).toBe(digestOf(bytes));
  expect(digestOf(await read(castore, digest))).toBe(digest);
  const offset = size >> 1;
  expect(await read(castore, digest, { offset, length: 9 })).toEqual(
    bytes.slice(offset, offset + 9),
  );
});

test("a blob larger than a request body goes up, each distinct chunk once", async () => {
  const sent = [];
  const castore = connect({
    fetch(url, init) {
      if (init.method === "PUT" && url.pathname.includes("/chunks/")) sent.push(url.pathname);
      return fetch(url, init);
    },
  });
  const block = noise(2 * MiB);
  const digest = await castore.blobs.put(streamOf(...Array(48).fill(block)));
  const { size, chunks } = await castore.statBlob(digest);
  expect(size).toBeGreaterThan(BODY_LIMIT);
  expect(sent).toHaveLength(new Set(chunks.map((chunk) => chunk.digest)).size);
  expect(await read(castore, digest, { offset: size - 9, length: 9 })).toEqual(block.slice(-9));
});

test("a token that may only write can upload", async () => {
  const bytes = prose(3 * MiB, "write only");
  await connect({ token: await server.mint(["castore-write"]) }).blobs.put(streamOf(bytes));
  expect(await connect().statBlob(digestOf(bytes))).toMatchObject({ size: bytes.length });
});

test("a file inside a bundle is read", async () => {
  await server.add([makePath("bundled", { file: "inside" })]);
  expect(await read(connect(), digestOf(utf8("inside")))).toEqual(utf8("inside"));
});

test("chunks, closures and pins", async () => {
  const castore = connect();
  const chunk = chunkOf(prose(5000, "chunk"));
  const others = Array.from({ length: 300 }, (_, n) => digestOf(utf8(`absent ${n}`)));
  await castore.putChunk(chunk);
  expect(await castore.missingChunks([chunk.digest, ...others])).toEqual(new Set(others));
  expect(await castore.getChunk(chunk.digest)).toEqual(chunk.bytes);

  const { graph, root } = diamond();
  for (const absent of [castore.getChunk, castore.blobs.open, castore.directories.get]) {
    expect(await absent.call(castore, root.digest)).toBeUndefined();
  }
  await castore.directories.put(graph);
  const fetched = await castore.directories.get(root.digest);
  expect([...fetched.rootFirst()]).toEqual([...graph.rootFirst()]);

  const pin = await castore.pin("one", { type: "blob", digest: chunk.digest }, 60);
  expect(await castore.getPin("one")).toEqual(pin);
  expect(await toArray(castore.pins())).toEqual([pin]);
  await castore.unpin("one");
  expect(await toArray(castore.pins())).toEqual([]);
});

describe("a server that answers wrongly is not believed", () => {
  const [a, b] = [chunkOf(utf8("a")), chunkOf(utf8("b"))];
  const whole = digestOf(utf8("ab"));
  const stat = (...chunks) => JSON.stringify({ size: chunks.length, chunks: chunks.map(refOf) });
  const { root, middle, leaf, graph } = diamond();
  const chunks = { [`blobs/${a.digest}`]: "a", [`blobs/${b.digest}`]: "b" };
  const closure = (...directories) => ({
    [`directories/${root.digest}`]: concat([...writeClosure(directories)]),
  });
  const wrongDigest = JSON.stringify({ digest: EMPTY_DIGEST });
  const readWhole = (castore) => read(castore, whole);
  const readRoot = (castore) => castore.directories.get(root.digest);

  test.each([
    ["a chunk", { [`chunks/${a.digest}`]: "b" }, (castore) => castore.getChunk(a.digest)],
    [
      "a blob's chunk",
      { [`blobs/${whole}/stat`]: stat(a, b), [`blobs/${b.digest}`]: "c" },
      readWhole,
    ],
    ["the order of chunks", { [`blobs/${whole}/stat`]: stat(b, a) }, readWhole],
    ["a list of one", { [`blobs/${whole}/stat`]: stat(a) }, readWhole],
    ["an empty list", { [`blobs/${whole}/stat`]: stat() }, readWhole],
    ["another root", closure(middle, leaf), readRoot],
    ["part of a closure", closure(root, leaf), readRoot],
    ["a blob's receipt", { blobs: wrongDigest }, (castore) => castore.blobs.put(streamOf(a.bytes))],
    [
      "a closure's receipt",
      { directories: wrongDigest },
      (castore) => castore.directories.put(graph),
    ],
  ])("%s", async (_, lies, call) => {
    const answers = { caches: '{"layout":"default"}', ...chunks, ...lies };
    const fetch = async (url) =>
      new Response(answers[url.pathname.replace("/api/v1/", "")] ?? EMPTY);
    await expect(call(connect({ fetch }))).rejects.toThrow(
      refusal("damaged", "gave|chunks make|bad closure"),
    );
  });
});

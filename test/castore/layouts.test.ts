import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, test } from "vitest";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { bucketCastore } from "../../src/castore/bucket-castore.ts";
import { digestOf } from "../../src/castore/digest.ts";
import { LAYOUTS } from "../../src/castore/layout.ts";
import { concat, EMPTY, MiB, utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { decompressFrame } from "../../src/codec/zstd-frame.ts";
import { NarSplitter } from "../../src/nar-tree/splitter.ts";
import { readNar } from "../../src/nix/nar/reader.ts";
import { inPieces } from "../support/data.ts";
import { keysIn } from "../support/memory-store.ts";
import { makePath, narOf, symlink } from "../support/paths.ts";
import { startServer } from "../support/server.ts";
import { VECTORS, vector, vectorJson, vectorTest } from "../support/vectors.ts";
import { counterBytes, diamond, nodeFromVector } from "./samples.ts";

async function split(nar, layout) {
  const splitter = new NarSplitter(layout);
  const parts = await toArray(splitter.split(readNar(inPieces(nar, 5000))));
  const joined = concat(parts.map((part) => part.chunk?.bytes ?? part.bytes ?? EMPTY));
  expect(digestOf(joined)).toBe(digestOf(nar));
  return splitter.tree();
}

describe.each(Object.values(LAYOUTS))("the $name layout", (layout) => {
  vectorTest("gives each NAR of the vectors its root", async () => {
    const expected = Object.entries(vectorJson("nar/expected.json"));
    expect(expected).toHaveLength(7);
    for (const [name, { root, rootUnderDocumentedSizeRule = root }] of expected) {
      const node = layout.name === "snix" ? root : rootUnderDocumentedSizeRule;
      expect((await split(vector(`nar/${name}`), layout)).root, name).toEqual(nodeFromVector(node));
    }
  });

  test("gives a NAR the directories that its entries make", async () => {
    const leaf = { file: "content" };
    const { graph } = await split(
      narOf({ a: leaf, b: { again: leaf, link: symlink("../a") } }),
      layout,
    );
    expect([...graph.rootFirst()]).toEqual([...diamond(layout).graph.rootFirst()]);
  });
});

describe("the bucket of the vectors", () => {
  const FOLDER = "castore/bucket";
  const contents = () => [EMPTY, utf8("Hello World!"), counterBytes(MiB / 2)];
  const rootOf = () => vectorJson("nar/expected.json")["complicated.nar"].root.digest;
  const plain = (key, bytes) =>
    digestOf(key.startsWith("blobs/") ? bytes : decompressFrame(bytes, MiB));

  function objects() {
    const folder = join(VECTORS, FOLDER);
    return readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
      .sort()
      .map((key) => [key, vector(`${FOLDER}/${key}`)]);
  }

  vectorTest("is read, and written again with the same keys and plain contents", async () => {
    const [theirs, ours] = [new MemoryBucket(), new MemoryBucket()];
    for (const [key, bytes] of objects()) await theirs.put(key, bytes);
    const [from, to] = [theirs, ours].map((bucket) => bucketCastore(bucket, LAYOUTS.snix));
    for (const digest of contents().map(digestOf)) {
      const bytes = await collect((await from.blobs.open(digest)).read(), MiB);
      expect(await to.blobs.put(streamOf(bytes))).toBe(digest);
    }
    const graph = await from.directories.get(rootOf());
    await to.directories.put(graph);

    // snix asks for subdirectories by their own digests, yet writes no objects for them.
    const [{ digest }] = graph.root.subdirectories;
    const extra = `dirs/b3/${digest.slice(0, 4)}/${digest}`;
    expect(await keysIn(ours)).toEqual([...(await keysIn(theirs)), extra].sort());
    for (const [key, bytes] of objects()) {
      expect(plain(key, await (await ours.get(key)).bytes()), key).toBe(plain(key, bytes));
    }
  });

  vectorTest("is served by the Worker, and made again by uploading NARs", async () => {
    const server = await startServer({
      settings: { layout: "snix" },
      production: { throttle: false },
    });
    const bucket = await server.bucket();
    for (const [key, bytes] of objects()) await bucket.put(key, bytes);
    for (const digest of contents().map(digestOf)) {
      expect(digestOf(await server.bytes(`/api/v1/blobs/${digest}`))).toBe(digest);
    }
    const [[, closure]] = objects().filter(([key]) => key.startsWith("dirs/"));
    expect(digestOf(await server.bytes(`/api/v1/directories/${rootOf()}`))).toBe(
      plain("dirs/", closure),
    );

    await bucket.delete(objects().map(([key]) => key));
    await server.add([
      makePath("complicated", undefined, { nar: vector("nar/complicated.nar") }),
      makePath("hello", undefined, { nar: vector("nar/helloworld.nar") }),
      makePath("counter", contents().at(-1)),
    ]);
    await server.collect();
    for (const [key, bytes] of objects()) {
      const written = new Uint8Array(await (await bucket.get(key)).arrayBuffer());
      expect(plain(key, written), key).toBe(plain(key, bytes));
    }
  });
});

test("a Worker refuses a bucket of the other layout, and says why", async () => {
  const server = await startServer({ settings: { layout: "snix" } });
  await server.settle();
  const before = await server.objects();
  await server.restart({ settings: {} });
  for (const init of [{}, { method: "PUT", body: "content" }]) {
    const response = await server.fetch("/api/v1/blobs", init);
    expect(response.status).toBe(500);
    expect(await response.text()).toMatch(
      /has the "snix" layout, but "default" .* set layout = "snix"/,
    );
  }
  expect(await server.objects()).toEqual(before);
});

import { beforeAll, describe, expect, test } from "vitest";
import { chunkOf, MAX_CHUNK_SIZE } from "../../../src/castore/chunk-store.ts";
import { writeClosure } from "../../../src/castore/closure-format.ts";
import { digestOf, EMPTY_DIGEST } from "../../../src/castore/digest.ts";
import { keyOf, LAYOUTS } from "../../../src/castore/layout.ts";
import { concat, EMPTY, MiB, toText, utf8 } from "../../../src/codec/bytes.ts";
import { compressFrame } from "../../../src/codec/zstd-frame.ts";
import { diamond, directoryOf, fileOf, refOf } from "../../castore/samples.ts";
import { noise, prose } from "../../support/data.ts";
import type { Harness } from "../../support/harness.ts";
import { makePath, packageTree } from "../../support/paths.ts";
import { startSharedServer } from "../../support/server.ts";

let server: Harness;

beforeAll(async () => {
  server = await startSharedServer({ production: { throttle: false } });
});

const ABSENT = digestOf(utf8("nobody stores this"));
const JSON_BODY = { "Content-Type": "application/json" };

const get = (path, init) => server.fetch(`/api/v1${path}`, init);
const put = (path, body, headers) => get(path, { method: "PUT", body, headers });
const putJson = (path, json) => put(path, JSON.stringify(json), JSON_BODY);
const read = async (path, init) => digestOf(await server.bytes(`/api/v1${path}`, init));
const status = (path, init) => server.status(`/api/v1${path}`, init);
const framed = (directories) => concat([...writeClosure(directories)]);

async function answer(pending) {
  const response = await pending;
  return `${response.status} ${await response.text()}`;
}

async function putBlob(bytes) {
  return (await (await put("/blobs", bytes)).json()).digest;
}

describe("blobs", () => {
  test("a blob is stored under its BLAKE3", async () => {
    const digest = "41f8394111eb713a22165c46c90ab8f0fd9399c92028fd6d288944b23ff5bf76";
    expect(await putBlob("Hello World")).toBe(digest);
    expect(await answer(get(`/blobs/${digest}`))).toBe("200 Hello World");
    expect(await server.keys("blobs/b3/41/")).toContain(`blobs/b3/41/${digest}`);
    expect(await server.api("GET", `/blobs/${digest}/stat`)).toEqual({
      size: 11,
      chunks: [{ digest, size: 11 }],
    });
  });

  test("the empty blob has no chunks", async () => {
    expect(await putBlob(EMPTY)).toBe(EMPTY_DIGEST);
    expect(await answer(get(`/blobs/${EMPTY_DIGEST}`))).toBe("200 ");
    expect(await server.api("GET", `/blobs/${EMPTY_DIGEST}/stat`)).toEqual({ size: 0, chunks: [] });
  });

  test("a large blob answers whole, by range and chunk by chunk", async () => {
    const bytes = prose(3 * MiB);
    const digest = await putBlob(bytes);
    expect(await read(`/blobs/${digest}`)).toBe(digestOf(bytes));
    const head = await get(`/blobs/${digest}`, { method: "HEAD" });
    expect(head.headers.get("Content-Length")).toBe(String(bytes.length));

    const { size, chunks } = await server.api("GET", `/blobs/${digest}/stat`);
    expect(size).toBe(bytes.length);
    expect(chunks.length).toBeGreaterThan(2);
    const cut = chunks[0].size;
    expect(await read(`/chunks/${chunks[0].digest}`)).toBe(digestOf(bytes.subarray(0, cut)));
    expect(await read(`/blobs/${chunks[1].digest}`)).toBe(chunks[1].digest);

    await server.tally();
    const headers = { Range: `bytes=${cut - 5}-${cut + 4}` };
    expect(await read(`/blobs/${digest}`, { headers })).toBe(
      digestOf(bytes.subarray(cut - 5, cut + 5)),
    );
    const fetched = (await server.tally()).calls.map(({ key }) => key.slice(-64));
    expect(chunks.filter((chunk) => fetched.includes(chunk.digest))).toEqual(chunks.slice(0, 2));
    expect(await status(`/blobs/${digest}`, { headers: { Range: `bytes=${size}-` } })).toBe(416);
    expect(await status(`/blobs/${digest}`, { headers: { "If-None-Match": `"${digest}"` } })).toBe(
      304,
    );
  });

  test("a browser is not given a page to run", async () => {
    const digest = await putBlob("<script>alert(1)</script>");
    for (const kind of ["blobs", "chunks"]) {
      const { headers } = await get(`/${kind}/${digest}`, { method: "HEAD" });
      expect(Object.fromEntries(headers)).toMatchObject({
        "content-type": "application/octet-stream",
        "content-security-policy": expect.stringMatching(/^sandbox;/),
        "x-content-type-options": "nosniff",
        "cache-control": expect.stringMatching(/^private,/),
      });
    }
  });

  test("every file of a NAR is readable by its digest once ingestion has ended", async () => {
    const tree = packageTree("by digest");
    await server.add([makePath("by-digest", tree)]);
    for (const bytes of [tree.bin.tool.content, ...Object.values(tree.share)]) {
      expect(await read(`/blobs/${digestOf(bytes)}`)).toBe(digestOf(bytes));
    }
  });

  test("a damaged chunk is never served, and a new upload heals it", async () => {
    const digest = await putBlob("fragile");
    const key = keyOf(LAYOUTS.default, "chunks", digest);
    await (await server.bucket()).put(key, new Uint8Array(compressFrame(utf8("altered"), 1)));
    expect(await answer(get(`/blobs/${digest}`))).toMatch(/^500 the chunk \w+ is damaged/);
    expect(await answer(put(`/chunks/${digest}`, "fragile"))).toMatch(/^200/);
    expect(await answer(get(`/blobs/${digest}`))).toBe("200 fragile");
  });
});

describe("chunks", () => {
  test("chunks, plain or compressed, are committed as a blob", async () => {
    const [first, second] = [chunkOf(prose(MiB, "first")), chunkOf(prose(200_000, "second"))];
    const digests = [first.digest, second.digest];
    const digest = digestOf(concat([first.bytes, second.bytes]));
    const commit = (...chunks) => answer(putJson(`/blobs/${digest}`, { chunks }));
    expect(await server.api("POST", "/chunks/missing", { digests })).toEqual({ missing: digests });

    await answer(put(`/chunks/${first.digest}`, first.bytes));
    expect(await server.api("POST", "/chunks/missing", [...digests, ...digests])).toEqual({
      missing: [second.digest],
    });
    expect(await commit(refOf(first), refOf(second))).toBe(
      `400 the chunk ${second.digest} is missing\n`,
    );

    const zstd = { "Content-Encoding": "zstd" };
    await answer(put(`/chunks/${second.digest}`, compressFrame(second.bytes, 3), zstd));
    expect(await commit(refOf(second), refOf(first))).toMatch(/^400 the chunks make the blob/);
    expect(await commit(refOf(first), { ...refOf(second), size: 7 })).toMatch(/^400 .* not 7/);
    expect(await status(`/blobs/${digest}`)).toBe(404);
    expect(await commit(refOf(first), refOf(second))).toBe(`200 {"digest":"${digest}"}`);
    expect(await read(`/blobs/${digest}`)).toBe(digest);
  });

  test.each([
    ["other bytes", utf8("other"), {}, /^400 the body has the digest/],
    ["too many bytes", noise(MAX_CHUNK_SIZE + 1), {}, /^413 the chunk is larger/],
    ["a bomb", compressFrame(new Uint8Array(64 * MiB), 1), { "Content-Encoding": "zstd" }, /^413/],
    ["a false encoding", utf8("plain text"), { "Content-Encoding": "zstd" }, /^400 .*zstd/],
    ["an unknown encoding", utf8("x"), { "Content-Encoding": "rot13" }, /^400 .*rot13/],
  ])("refuses %s", async (_, body, headers, expected) => {
    await server.tally();
    expect(await answer(put(`/chunks/${ABSENT}`, body, headers))).toMatch(expected);
    expect((await server.tally()).calls.filter(({ key }) => key.startsWith("chunks/"))).toEqual([]);
  });

  test.each([
    ["", /digests/],
    ["[", /not JSON/],
    ['["abc"]', /digests\.0: expected 64/],
    [JSON.stringify(Array(1001).fill(ABSENT)), /1000/],
  ])("missing refuses bad list %#", async (body, expected) => {
    const text = await answer(get("/chunks/missing", { method: "POST", body }));
    expect(text).toMatch(/^400/);
    expect(text).toMatch(expected);
  });
});

describe("directories", () => {
  const { root, middle, leaf } = diamond();

  test("a closure goes up leaves first, and comes down root first", async () => {
    const response = await put("/directories", framed([leaf, middle, root]));
    expect(await response.json()).toEqual({ digest: root.digest, size: root.size });
    const path = `/api/v1/directories/${root.digest}`;
    expect(await server.bytes(path)).toEqual(framed([root, leaf, middle]));
    expect(await server.bytes(`${path}?order=leaves-first`)).toEqual(framed([leaf, middle, root]));
  });

  test("JSON keeps names that are not UTF-8", async () => {
    const target = Uint8Array.of(0xfe, 0x2f);
    const odd = directoryOf([
      [Uint8Array.of(0x61, 0xff), { type: "symlink", target }],
      ['\uFEFFé"', fileOf("x")],
      ["sub", leaf],
    ]);
    await answer(put("/directories", framed([leaf, odd])));
    const headers = { Accept: "application/json" };
    const text = toText(
      await server.bytes(`/api/v1/directories/${odd.digest}?order=leaves-first`, { headers }),
    );
    expect(JSON.parse(text).directories[1]).toEqual({
      digest: odd.digest,
      size: 4,
      entries: [
        { name: { base64: "Yf8=" }, type: "symlink", target: { base64: "/i8=" } },
        { name: "sub", type: "directory", digest: leaf.digest, size: 1 },
        { name: '\uFEFFé"', ...fileOf("x") },
      ],
    });
    const again = await put("/directories", `\uFEFF${text}\r\n`, JSON_BODY);
    expect(await again.json()).toEqual({ digest: odd.digest, size: 4 });
  });

  test.each([
    ["nothing", EMPTY, /^400 the closure is empty/],
    ["the root first", framed([root, leaf, middle]), /^400 .*send leaves first/],
    ["two roots", framed([leaf, directoryOf([])]), /^400 .*several roots/],
    ["a cut record", framed([leaf]).subarray(0, -1), /^400 the closure ends early/],
    ["a huge record", Uint8Array.of(0xff, 0xff, 0xff, 0xff), /^413/],
    ["junk", Uint8Array.of(0, 0, 0, 2, 0xff, 0xff), /^400 malformed/],
  ])("refuses %s", async (_, body, expected) => {
    expect(await answer(put("/directories", body))).toMatch(expected);
  });

  const link = { name: "a", type: "symlink", target: "b" };

  test.each([
    [{ entries: [{ ...link, name: ".." }] }, /not a valid file name/],
    [{ entries: [{ ...link, name: { base64: "YS9i" } }] }, /"a\/b" is not a valid file name/],
    [{ entries: [{ ...link, name: { base64: "!" } }] }, /entries\.0\.name/],
    [{ entries: [{ ...link, name: "\ud800" }] }, /entries\.0\.name/],
    [{ entries: [{ ...link, target: "" }] }, /not a valid symlink target/],
    [{ entries: [link, link] }, /repeated/],
    [{ entries: [{ ...link, type: "socket" }] }, /entries\.0\.type/],
    [{ entries: [link], size: 2 }, /has the size 1, not 2/],
    [{ entries: [link], digest: ABSENT }, /has the digest/],
  ])("refuses the JSON %j", async (directory, expected) => {
    const text = await answer(putJson("/directories", { directories: [directory] }));
    expect(text).toMatch(/^400/);
    expect(text).toMatch(expected);
  });
});

test.each(["/blobs/H", "/blobs/H/stat", "/chunks/H", "/directories/H"])(
  "%s tells a miss from a malformed digest",
  async (path) => {
    expect(await status(path.replace("H", ABSENT))).toBe(404);
    expect(await status(path.replace("H", ABSENT), { method: "HEAD" })).toBe(404);
    expect(await answer(get(path.replace("H", ABSENT.slice(1))))).toMatch(/^400 .*not a digest/);
  },
);

test.each([
  ["GET", `/blobs/${ABSENT}`, "castore-write"],
  ["GET", `/blobs/${ABSENT}/stat`, "castore-write"],
  ["GET", `/chunks/${ABSENT}`, "castore-write"],
  ["POST", "/chunks/missing", "castore-write"],
  ["GET", `/directories/${ABSENT}`, "castore-write"],
  ["GET", "/pins", "castore-write"],
  ["GET", "/pins/a", "castore-write"],
  ["PUT", "/blobs", "castore-read"],
  ["PUT", `/blobs/${ABSENT}`, "castore-read"],
  ["PUT", `/chunks/${ABSENT}`, "castore-read"],
  ["PUT", "/directories", "castore-read"],
  ["PUT", "/pins/a", "castore-read"],
  ["DELETE", "/pins/a", "castore-read"],
])("%s %s is not open to %s, nor to a cache's users", async (method, path, other) => {
  expect(await status(path, { method, token: null })).toBe(401);
  const token = await server.mint([other, "read:*", "write:*", "delete:*"]);
  expect(await status(path, { method, token })).toBe(403);
});

describe("pins", () => {
  test("pinned content outlives collection, even a file whose NAR has gone", async () => {
    const path = makePath("source", { small: "from a bundle" });
    await server.add([path]);
    const large = noise(2 * MiB, "pinned");
    const [loose, kept] = [await putBlob("loose"), await putBlob("kept")];
    await putBlob(large);
    const tree = directoryOf([
      ["large", fileOf(large)],
      ["small", fileOf("from a bundle")],
    ]);
    await answer(put("/directories", framed([tree])));
    await server.api("PUT", "/pins/tree", { type: "directory", digest: tree.digest });
    await server.api("PUT", "/pins/file", { type: "blob", digest: loose });
    expect(await server.api("PUT", "/pins/file", { type: "blob", digest: kept })).toMatchObject({
      name: "file",
      digest: kept,
      expiresAt: null,
      history: [{ type: "blob", digest: loose }],
    });
    await server.api("PUT", "/pins/lapsed", { type: "blob", digest: loose, expiresInSeconds: 0 });
    expect(await server.api("GET", "/pins?limit=2")).toMatchObject({
      pins: [{ name: "file" }, { name: "lapsed" }],
      next: "lapsed",
    });

    await server.api("DELETE", `/caches/main/paths/${path.hash}`);
    await server.collect();
    for (const digest of [kept, digestOf(large), fileOf("from a bundle").digest]) {
      expect(await read(`/blobs/${digest}`)).toBe(digest);
    }
    expect(await status(`/directories/${tree.digest}`)).toBe(200);
    expect(await status(`/blobs/${loose}`)).toBe(404);

    await server.api("DELETE", "/pins/tree");
    await server.collect();
    expect(await status(`/directories/${tree.digest}`)).toBe(404);
    expect(await status(`/blobs/${digestOf(large)}`)).toBe(404);
  });

  test("only what is all there can be pinned", async () => {
    const hollow = directoryOf([["file", fileOf("never uploaded")]]);
    await answer(put("/directories", framed([hollow])));
    const pin = (name, type, digest) => answer(putJson(`/pins/${name}`, { type, digest }));
    expect(await pin("a", "directory", hollow.digest)).toMatch(/^404 no blob/);
    expect(await pin("a", "directory", ABSENT)).toMatch(/^404 no closure/);
    expect(await pin("a", "chunk", ABSENT)).toMatch(/^400 the body: type/);
    expect(await pin("a%2Fb", "blob", ABSENT)).toMatch(/^400 the pin name/);
    expect(await status("/pins/a")).toBe(404);
    expect(await status("/pins/a", { method: "DELETE" })).toBe(404);
  });
});

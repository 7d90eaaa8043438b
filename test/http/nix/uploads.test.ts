import { once } from "node:events";
import { connect } from "node:net";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { concat, MiB, utf8 } from "../../../src/codec/bytes.ts";
import { contentAddressedPath } from "../../../src/nix/content-address.ts";
import { formatHash, hashOf } from "../../../src/nix/hash.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { hashPart } from "../../../src/nix/store-path.ts";
import { noise } from "../../support/data.ts";
import { makePath, narOf } from "../../support/paths.ts";
import { eventually, startServer, startSharedServer } from "../../support/server.ts";

const put = (server, key, body, init) => server.fetch(`/${key}`, { method: "PUT", body, ...init });

function textAddressed(name, content, claimed = content) {
  const ca = { method: "text", hash: hashOf(utf8(claimed)) };
  const path = contentAddressedPath(name, ca, { others: [], self: false }, "/nix/store");
  return { ...makePath(name, content, { fields: { path, ca } }), hash: hashPart(path) };
}

describe("bad input is refused in one line, and stores nothing", () => {
  let server = {};
  const good = makePath("good", "content");
  const absent = makePath("absent", "never uploaded");
  const edit = (from, to) => [`${good.hash}.narinfo`, good.narinfoText.replace(from, to)];

  beforeAll(async () => {
    server = await startSharedServer();
    await put(server, good.url, good.file);
  });

  test.for([
    [
      "a body that contradicts its name",
      absent.url,
      good.file,
      /hash to sha256:\w+, not to that name/,
    ],
    ["a short body", absent.url, absent.file.subarray(0, -1), /not to that name/],
    ["an empty body", absent.url, "", /empty/],
    ["a name that is no hash", "nar/file.nar", good.file, /not a file's SHA-256/],
    ["an unknown suffix", `${good.url}.rar`, good.file, /not a file's SHA-256/],
    ["a narinfo that is not one", `${good.hash}.narinfo`, "hello\n", /line 1/],
    ["CRLF, which Nix cannot read", ...edit(/\n/g, "\r\n"), /CRLF/],
    [
      "a narinfo for another hash",
      `${absent.hash}.narinfo`,
      good.narinfoText,
      /does not belong at/,
    ],
    ["another store directory", ...edit("/nix/store", "/gnu/store"), /not in \/nix\/store/],
    [
      "a NAR that was never given",
      `${absent.hash}.narinfo`,
      absent.narinfoText,
      /upload it before/,
    ],
    ["a URL elsewhere", ...edit("URL: ", "URL: https://example.org/"), /must be nar\//],
    [
      "a label that contradicts the suffix",
      ...edit("Compression: none", "Compression: xz"),
      /contradicts/,
    ],
    ["an unknown codec", ...edit("Compression: none", "Compression: lzma"), /not supported/],
    ["a wrong FileSize", ...edit(/FileSize: \d+/, "FileSize: 1"), /FileSize/],
    [
      "a CA that contradicts the path",
      ...edit(/$/, `CA: fixed:r:${formatHash(good.narinfo.narHash)}\n`),
      /CA does not explain/,
    ],
    ["a narinfo beyond the limit", ...edit(/$/, `Filler: ${"x".repeat(MiB)}\n`), /larger than/],
    ["a log for no derivation", "log/notes.txt", "text", /not a store path/],
    [
      "a realisation that is not JSON",
      `realisations/sha256:${"0".repeat(64)}!out.doi`,
      "{",
      /not JSON/,
    ],
    [
      "debug info that points elsewhere",
      "debuginfo/abcd.debug",
      '{"archive":"https://example.org/","member":""}',
      /archive/,
    ],
  ])("%s", async ([, key, body, reason]) => {
    const before = await server.keys();
    const response = await put(server, key, body);
    const text = await response.text();
    expect([400, 413]).toContain(response.status);
    expect(text).toMatch(reason);
    expect(text).toMatch(/^.{1,1000}\n$/);
    expect(await server.keys()).toEqual(before);
  });

  test("a connection that ends before its Content-Length", async () => {
    const before = await server.keys();
    const socket = connect(server.port, "127.0.0.1");
    const head = [
      `PUT /${absent.url} HTTP/1.1`,
      "Host: 127.0.0.1",
      `Authorization: Bearer ${server.token}`,
      "Content-Length: 5000",
    ];
    socket
      .on("error", () => {})
      .resume()
      .end(concat([utf8(`${head.join("\r\n")}\r\n\r\n`), absent.file]));
    await once(socket, "close");
    expect(await server.status(`/${absent.url}`, { method: "HEAD" })).toBe(404);
    expect(await server.keys()).toEqual(before);
  });

  test("a compressed narinfo that is a bomb", async () => {
    const headers = { "Content-Encoding": "gzip" };
    const response = await put(server, `${good.hash}.narinfo`, gzipSync(Buffer.alloc(200 * MiB)), {
      headers,
    });
    expect(response.status).toBe(413);
  });
});

describe("what only ingestion can find withdraws the path", () => {
  let server = {};
  beforeAll(async () => {
    server = await startSharedServer({ production: { throttle: false } });
  });

  const zstd = { compression: "zstd", encode: zstdCompressSync };
  const bomb = () => zstdCompressSync(narOf(Buffer.alloc(100 * MiB)));

  test.for([
    ["malformed", (name) => makePath(name, undefined, { nar: noise(500) }), /malformed NAR/],
    [
      "cut-short",
      (name) => makePath(name, undefined, { nar: narOf(name).subarray(0, -8) }),
      /ends early/,
    ],
    [
      "wrong-hash",
      (name) => makePath(name, name, { fields: { narHash: hashOf(noise(1)) } }),
      /not NarHash/,
    ],
    [
      "wrong-size",
      (name) => makePath(name, name, { fields: { narSize: 9999 } }),
      /NarSize is 9999/,
    ],
    ["mislabelled", (name) => makePath(name, name, { ...zstd, compression: "xz" }), /xz/],
    ["bomb", (name) => makePath(name, name, { ...zstd, encode: bomb }), /longer than its NarSize/],
  ])("%s", async ([name, makeBad, reason]) => {
    const bad = makeBad(name);
    await server.add([bad]);
    expect(await server.narinfo(bad.hash)).toBeUndefined();
    expect(await server.api("GET", "/status")).toMatchObject({ pending: 0, rejected: 1 });
    const { reports } = await server.api("GET", "/caches/main/reports/rejected");
    expect(reports).toMatchObject([{ path: bad.storePath, reason: expect.stringMatching(reason) }]);

    await server.add([makePath(name, name)]);
    expect(await server.api("GET", "/status")).toMatchObject({ rejected: 0 });
    expect(await server.narinfo(bad.hash)).toMatchObject({ Compression: "zstd" });
  });

  test("content that contradicts its CA", async () => {
    const lie = textAddressed("note", "one thing", "another");
    await server.add([lie]);
    expect(await server.narinfo(lie.hash)).toBeUndefined();
    await server.add([textAddressed("note", "another")]);
    expect((await server.narinfo(lie.hash)).CA).toMatch(/^text:sha256:/);
  });
});

test("the first content stays, and only a narinfo that agrees with it adds signatures", async () => {
  const server = await startServer();
  const [alice, bob, carol] = ["a", "b", "c"].map((name) => SecretKey.generate(name));
  const first = makePath("path", "first", { key: alice });
  await server.add([
    first,
    makePath("path", "second", { key: bob }),
    makePath("path", "first", { key: carol }),
  ]);
  const { NarHash, Sig } = await server.narinfo(first.hash);
  expect(NarHash).toBe(formatHash(first.narinfo.narHash));
  expect(Sig.map((signature) => signature.split(":")[0])).toEqual(["a", "test-1", "c"]);
});

test("a narinfo may name an ingested NAR of its own cache, and of no other", async () => {
  const server = await startServer({
    settings: { caches: { other: {} } },
    production: { throttle: false },
  });
  const original = makePath("original", "content");
  await server.add([original]);
  await server.collect();
  const served = (await server.narinfo(original.hash)).URL;
  const byAlias = makePath("by-alias", "content");
  const byRecipe = makePath("by-recipe", "content", {
    fields: { url: served, compression: "zstd", fileHash: undefined },
  });
  for (const path of [byAlias, byRecipe]) {
    expect((await put(server, `other/${path.hash}.narinfo`, path.narinfoText)).status).toBe(400);
    expect((await put(server, `${path.hash}.narinfo`, path.narinfoText)).status).toBe(200);
    expect((await server.narinfo(path.hash)).URL).toBe(served);
  }
  expect(await server.settle()).toMatchObject({ rejected: 0, damaged: 0 });
  const liar = makePath("liar", "content", { fields: { narHash: hashOf(noise(1)) } });
  expect((await put(server, `${liar.hash}.narinfo`, liar.narinfoText)).status).toBe(400);
});

test("with trusted uploaders, a path needs one's signature or a content address", async () => {
  const [trusted, stranger] = ["ci-1", "ci-1"].map((name) => SecretKey.generate(name));
  const server = await startServer({
    settings: { caches: { main: { trusted_uploader_keys: [`${trusted.publicKey}\n`] } } },
  });
  for (const key of [undefined, stranger]) {
    const response = await server.upload(makePath("path", "content", { key }));
    expect([response.status, await response.text()]).toEqual([
      403,
      expect.stringContaining("trusted uploader (ci-1)"),
    ]);
  }
  expect((await server.upload(makePath("path", "content", { key: trusted }))).status).toBe(200);
  expect((await server.upload(textAddressed("note", "text"))).status).toBe(200);
});

test("a large upload survives a fault, and one without a Content-Length works", async () => {
  const server = await startServer({
    production: { faults: [{ operation: "putPart", key: "", times: 1, after: true }] },
  });
  const large = makePath("large", noise(17 * MiB));
  const unsized = makePath("unsized", noise(6 * MiB));
  expect((await put(server, large.url, large.file)).status).toBe(200);
  expect(
    (await put(server, unsized.url, new Blob([unsized.file]).stream(), { duplex: "half" })).status,
  ).toBe(200);
  for (const { url, file } of [large, unsized])
    expect(Buffer.compare(await server.bytes(`/${url}`), file)).toBe(0);
});

test("a NAR beyond what ingestion takes stays served as uploaded", async () => {
  const server = await startServer({ settings: { max_ingest_size: "1kB" } });
  const path = makePath("path", noise(2000));
  await server.add([path]);
  expect(await server.api("GET", "/status")).toMatchObject({ unchunked: 1 });
  expect(await server.bytes(`/${(await server.narinfo(path.hash)).URL}`)).toEqual(path.nar);
});

test("a message that is no job is dropped, and one from the dead-letter queue is reported", async () => {
  const server = await startServer({ production: { loseMessages: true } });
  const path = makePath("poison", "content");
  await server.upload(path);
  const [claim] = await server.keys("caches/main/pending/");
  const job = { type: "ingest", cache: "main", path: path.hash, claim: claim.split(".")[1] };
  const worker = await server.runtime.miniflare.getWorker();
  const deliver = (queue, body) =>
    worker.queue(queue, [{ id: "1", timestamp: new Date(), attempts: 1, body }]);

  expect(await deliver("narthex-jobs", { type: "nonsense" })).toMatchObject({
    explicitAcks: ["1"],
  });
  await (await server.bucket()).put("gc/gate", '{"version": 99}');
  expect(await deliver("narthex-jobs", job)).toMatchObject({ retryMessages: [{ msgId: "1" }] });
  expect(await deliver("narthex-jobs-dead", job)).toMatchObject({ explicitAcks: ["1"] });
  expect(await server.api("GET", "/status")).toMatchObject({ pending: 0, unchunked: 1 });
  expect(await server.bytes(`/${path.url}`)).toEqual(path.nar);
  await eventually("it is logged", () => server.logs.some((line) => line.includes("dead-letter")));
});

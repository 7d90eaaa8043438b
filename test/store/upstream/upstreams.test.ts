import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { equalBytes, utf8 } from "../../../src/codec/bytes.ts";
import { contentAddressedPath } from "../../../src/nix/content-address.ts";
import { hashOf } from "../../../src/nix/hash.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { formatRealisation, realisationFingerprint } from "../../../src/nix/realisation.ts";
import { hashPart } from "../../../src/nix/store-path.ts";
import { mayLeadTo } from "../../../src/store/upstream/transfer.ts";
import { prose } from "../../support/data.ts";
import { testBothNix } from "../../support/nix.ts";
import { makePath, narOf } from "../../support/paths.ts";
import { scratch } from "../../support/programs.ts";
import { eventually, startServer } from "../../support/server.ts";
import { vector, vectorTest, vectorText } from "../../support/vectors.ts";
import { startBinaryCache } from "./binary-cache.ts";

const serverWith = (upstreams, more) =>
  startServer({ settings: { caches: { main: { upstreams, ...more } } } });

const recordsOf = (server, cache = "main") => server.keys(`caches/${cache}/paths/`);

async function mirrored(server, count, cache = "main") {
  const isDone = async () => (await recordsOf(server, cache)).length === count;
  await eventually("the paths are mirrored", isDone, 30);
  await server.settle();
}

/** A path that is addressed by `content`, and whose NAR holds `served`. */
function addressedPath(name, content, served = content, method = "flat") {
  const ca = { method, hash: hashOf(method === "nar" ? narOf(content) : utf8(content)) };
  const path = contentAddressedPath(name, ca, { others: [], self: false }, "/nix/store");
  return { ...makePath(name, served, { fields: { path, ca } }), path, hash: hashPart(path) };
}

testBothNix("a push skips what upstream has, and the closure resolves here", async (machine) => {
  const folder = scratch();
  const upstream = await startBinaryCache({ folder });
  const caches = {
    main: { private: true, upstreams: [upstream.as("redirect")] },
    open: { upstreams: [upstream.as("redirect")] },
    copy: { upstreams: [upstream.as("mirror")] },
  };
  const server = await startServer({ settings: { caches } });
  const library = makePath("library", { lib: prose(400_000), readme: "text" });
  const app = makePath("app", "uses the library", { references: [library] });
  const builder = machine(server);
  await builder.register(library, app);
  const keyFile = join(builder.folder, "key");
  writeFileSync(keyFile, upstream.key.reveal());
  await builder.push(`file://${folder}?secret-key=${keyFile}`, library);
  const pull = async (url, path = app, settings = []) => {
    const user = machine(server, settings);
    await user.pull(url, path);
    expect(equalBytes(await user.dump(library), library.nar)).toBe(true);
  };

  await builder.push(server.url, app);
  await pull(server.url);
  expect(await recordsOf(server)).toEqual([`caches/main/paths/${app.hash}`]);
  await pull(`${server.url}/open`, library, ["netrc-file = /dev/null"]);
  // The first Nix has a password for this host, and so is not sent to another of its ports.
  const downloaders = upstream.requests.filter(({ url }) => url.startsWith("/nar/"));
  expect(downloaders.map(({ headers }) => headers["user-agent"])).toEqual([
    "Narthex",
    expect.stringContaining("Nix/"),
  ]);

  await builder.push(`${server.url}/copy`, app);
  await mirrored(server, 2, "copy");
  expect(upstream.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  const asked = upstream.requests.length;
  await pull(`${server.url}/copy`);
  expect(upstream.requests.length).toBe(asked);
});

test("upstreams are asked in order, and one that fails or lies is passed over", async () => {
  const [bad, good] = await Promise.all([1, 2].map(() => startBinaryCache()));
  const server = await serverWith([bad.as("mirror", { timeout: "0.5s" }), good.as("redirect")]);
  const signed = (name, fields) => makePath(name, "evil", { key: bad.key, fields }).narinfoText;
  const ca = { method: "flat", hash: hashOf(utf8("evil")) };
  const answers = {
    unsigned: (name) => makePath(name, "evil").narinfoText,
    "wrong-key": (name) => makePath(name, "evil", { key: good.key }).narinfoText,
    altered: (name) => signed(name).replace(/NarSize: \d+/, "NarSize: 8"),
    "other-path": () => signed("another"),
    "false-address": (name) => signed(name, { ca }),
    "file-url": (name) => signed(name, { url: "file:///x.nar" }),
    "not-a-url": (name) => signed(name, { url: "http://" }),
    garbage: () => "<html>",
    huge: (name) => signed(name) + "Padding: x\n".repeat(100_000),
    failing: () => (response) => response.writeHead(500).end(),
    cut: () => (response) => response.destroy(),
    silent: () => () => {},
    stalling: () => (response) => response.write("StorePath"),
    circling:
      () =>
      (response, { url }) =>
        response.writeHead(302, { Location: url }).end(),
    bomb: () => (response) =>
      response.writeHead(200, { "Content-Encoding": "gzip" }).end(gzipSync(Buffer.alloc(2e7))),
  };
  for (const [name, answer] of Object.entries(answers)) {
    const path = makePath(name, "honest", { key: good.key });
    bad.files.set(`/${path.hash}.narinfo`, answer(name));
    expect(await server.narinfo(path.hash), name).toBeUndefined();
    good.hold(path);
    const { URL: url } = await server.narinfo(path.hash);
    const { status, headers } = await server.fetch(`/${url}`);
    expect([status, headers.get("Location")], name).toEqual([302, `${good.url}/${path.url}`]);
  }
  expect(await server.keys("caches/")).toEqual([]);

  const both = makePath("both", "first", { key: bad.key });
  bad.hold(both);
  good.hold(makePath("both", "second", { key: good.key }));
  expect((await server.narinfo(both.hash)).Sig).toContain(both.narinfo.signatures[0]);
});

test.for([
  ["https://cache.example.org", "https://cdn.example.org", true],
  ["https://cache.example.org", "http://cdn.example.org", false],
  ["https://cache.example.org", "http://127.0.0.1", false],
  ["http://localhost:1", "http://127.0.0.1:2", true],
  ["http://localhost:1", "http://cdn.example.org", false],
])("from %s, a way to %s is allowed: %s", ([from, to, isAllowed]) => {
  expect(mayLeadTo({ url: new URL(from) }, new URL(to))).toBe(isAllowed);
});

test("Cloudflare's refusals are logged with their cures, and a true miss is not", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("redirect")]);
  const answers = [
    (response) => response.writeHead(404).end("not found"),
    (response) => response.writeHead(404).end("error code: 1042"),
    (response) => response.writeHead(403, { "cf-mitigated": "challenge" }).end("<html>"),
  ];
  for (const [index, answer] of answers.entries()) {
    const hash = String(index).repeat(32);
    upstream.files.set(`/${hash}.narinfo`, answer);
    expect(await server.narinfo(hash)).toBeUndefined();
  }
  const failures = () => server.logs.filter((line) => line.includes("upstream-failed"));
  await eventually("both are logged", () => failures().length >= 2, 10);
  expect(failures()).toEqual([
    expect.stringMatching(/1{32}.*global_fetch_strictly_public/),
    expect.stringMatching(/2{32}.*Bot Fight Mode/),
  ]);
});

testBothNix("a floating output is found through an upstream's realisation", async (machine) => {
  const folder = scratch();
  const upstream = await startBinaryCache({ folder });
  const server = await serverWith([upstream.as("redirect")]);
  const expression = `derivation { name = "floating"; system = builtins.currentSystem;
    builder = "/bin/sh"; args = [ "-c" "echo $out > $out" ]; __contentAddressed = true;
    outputHashMode = "recursive"; outputHashAlgo = "sha256"; }`;
  const what = ["--impure", "--expr", expression];
  const builder = machine(server);
  const keyFile = join(builder.folder, "key");
  writeFileSync(keyFile, upstream.key.reveal());
  await builder.run("build", "--no-link", ...what);
  await builder.run("copy", "--to", `file://${folder}?secret-key=${keyFile}`, ...what);

  const user = machine(server, [`substituters = ${server.url}`]);
  await user.run("build", "--no-link", "--max-jobs", "0", ...what);
  expect(await user.run("path-info", "--all")).toMatch(/-floating$/m);
});

test("a realisation earns our signature, and is mirrored, only by a trusted one", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("mirror")]);
  const vouched = makePath("vouched", "x", { key: upstream.key });
  const anybodys = addressedPath("anybodys", "x");
  upstream.hold(vouched, anybodys);
  const offer = async (output, { path }, signer) => {
    const key = `realisations/sha256:${"0".repeat(64)}!${output}.doi`;
    const realisation = { key, outPath: path, signatures: [], dependencies: {} };
    if (signer) realisation.signatures = [signer.sign(realisationFingerprint(realisation))];
    upstream.files.set(`/${key}`, formatRealisation(realisation));
    const response = await server.fetch(`/${key}`);
    const signers = ({ signatures }) => signatures.map((each) => each.split(":")[0]);
    return response.ok ? signers(await response.json()) : response.status;
  };
  expect(await offer("a", anybodys)).toBe(404);
  expect(await offer("b", anybodys, SecretKey.generate("upstream-1"))).toBe(404);
  expect(await offer("e", { path: `${vouched.hash}-another-name` })).toBe(404);
  expect(await offer("c", vouched)).toEqual([]);
  expect(await offer("d", anybodys, upstream.key)).toEqual(["test-1", "upstream-1"]);
  const kept = () => server.keys("caches/main/realised/");
  await eventually("one is kept", async () => (await kept()).length > 0, 10);
  expect(await kept()).toEqual([expect.stringMatching(/!d\.doi$/)]);
});

test("an upstream without keys may offer a realisation of a content-addressed path", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([{ ...upstream.as("redirect"), public_keys: [] }]);
  const output = addressedPath("output", "x");
  const key = `realisations/sha256:${"0".repeat(64)}!out.doi`;
  upstream.hold(output);
  upstream.files.set(
    `/${key}`,
    formatRealisation({ key, outPath: output.path, signatures: [], dependencies: {} }),
  );
  expect(await (await server.fetch(`/${key}`)).json()).toMatchObject({
    outPath: output.path,
    signatures: [],
  });
});

test("a signed path is served without a content address that Narthex cannot check", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("redirect")]);
  for (const ca of [`fixed:r:blake3:${"0".repeat(52)}`, `fixed:git:sha1:${"0".repeat(32)}`]) {
    const path = makePath(ca.split(":")[2], "x", { key: upstream.key });
    const narinfoText = `${path.narinfoText}CA: ${ca}\n`;
    upstream.hold({ ...path, narinfoText });
    const served = await server.narinfo(path.hash);
    expect([served.StorePath, served.CA]).toEqual([path.storePath, undefined]);
    const pushed = await server.upload({ ...path, narinfoText });
    expect(await pushed.text()).toMatch(/(BLAKE3|git) .* not supported/);
  }
});

test("a content address needs no signature, and earns ours only once it is checked", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("mirror")]);
  const honest = addressedPath("honest", "content");
  const plainLie = addressedPath("plain-lie", "content", "evil", "nar");
  const deepLie = addressedPath("deep-lie", "content", "evil");
  const passing = addressedPath("passing", "wanted by another cache");
  upstream.hold(honest, plainLie, deepLie, passing);
  const headers = { "Narthex-Hops": "1" };
  expect(await server.status(`/${passing.hash}.narinfo`, { headers })).toBe(200);
  expect(await server.narinfo(plainLie.hash)).toBeUndefined();
  expect((await server.narinfo(deepLie.hash)).Sig).toEqual([]);
  const hasFailed = () => server.logs.some((line) => /mirror-failed.*its CA/.test(line));
  await eventually("the lie is found", hasFailed, 30);
  expect(await server.keys("caches/")).toEqual([]);

  expect((await server.narinfo(honest.hash)).Sig).toEqual([]);
  await mirrored(server, 1);
  expect((await server.narinfo(honest.hash)).Sig).toEqual([expect.stringMatching(/^test-1:/)]);
});

test("a mirror takes the first true NAR, trusted by the upstream's keys", async () => {
  const liar = await startBinaryCache();
  const honest = await startBinaryCache({ key: liar.key });
  const server = await serverWith([liar.as("mirror"), honest.as("mirror")], {
    trusted_uploader_keys: [String(SecretKey.generate("uploader-1").publicKey)],
  });
  const spoil = {
    swapped: () => narOf("evil!"),
    short: (file) => file.subarray(0, 50),
    long: (file) => Buffer.concat([file, Buffer.alloc(3_000_000)]),
    gone: () => undefined,
  };
  const paths = Object.entries(spoil).map(([name, change], index) => {
    const path = makePath(name, `true${index}`, { key: liar.key });
    honest.hold(path);
    liar.hold({ ...path, file: change(path.file) });
    return path;
  });
  for (const { hash } of paths) await server.narinfo(hash);
  await mirrored(server, paths.length);
  for (const { nar, url } of paths) expect(await server.bytes(`/${url}`)).toEqual(nar);
  expect(server.logs.filter((line) => line.includes("mirror-failed"))).toHaveLength(paths.length);
  expect((await server.upload(makePath("pushed", "x", { key: liar.key }))).status).toBe(403);
});

test("a reference that resolves upstream is neither missing nor in the way", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("redirect")]);
  const [shared, lost] = ["shared", "lost"].map((name) =>
    makePath(name, name, { key: upstream.key }),
  );
  upstream.hold(shared);
  await server.add([shared, lost]);
  for (const { hash } of [shared, lost]) await server.api("DELETE", `/caches/main/paths/${hash}`);

  expect((await server.upload(makePath("refused", "x", { references: [lost] }))).status).toBe(409);
  const nowhere = makePath("nowhere", "");
  await server.add([makePath("app", "x", { references: [shared, nowhere] })]);
  const { findings } = await server.finish("verify", {});
  expect(findings.map(({ detail }) => detail)).toEqual([nowhere.path]);
});

test("a narinfo costs one bucket read when cold and none when warm", async () => {
  const upstream = await startBinaryCache();
  const server = await serverWith([upstream.as("redirect")]);
  const [own, theirs] = ["own", "theirs"].map((name) =>
    makePath(name, name, { key: upstream.key }),
  );
  upstream.hold(theirs);
  await server.add([own]);
  const cost = async ({ hash }) => {
    await server.tally();
    const asked = upstream.requests.length;
    expect(await server.narinfo(hash)).toBeDefined();
    const { calls } = await server.tally();
    return [calls.length, upstream.requests.length - asked];
  };
  expect(await cost(own)).toEqual([1, 0]);
  expect(await cost(theirs)).toEqual([1, 1]);
  for (const path of [own, theirs]) {
    await eventually("it is warm", async () => String(await cost(path)) === "0,0", 10);
  }
});

test("a deployment that is its own upstream stops asking", async () => {
  const server = await startServer();
  const upstreams = [{ url: server.url, public_keys: [], timeout: "30s" }];
  await server.restart({ settings: { caches: { main: { upstreams } } } });
  expect(await server.narinfo("0".repeat(32))).toBeUndefined();
  expect((await server.tally()).calls.filter(({ key }) => key.includes("/paths/"))).toHaveLength(4);
});

vectorTest("net-tools is accepted by its signature, and mirrored", async () => {
  const upstream = await startBinaryCache();
  const key = "cache.nixos.org-1:6NCHdD59X431o0gWypbMrAURkbJ16ZPMQFGspcDShjY=";
  const server = await serverWith([upstream.as("mirror", { public_keys: [key] })]);
  const hash = "00bgd045z0d4icpbc2yyz4gx48ak44la";
  // The vectors have the NAR uncompressed, and no signature covers these lines.
  const narinfoText = vectorText("narinfo/net-tools.narinfo").replace(
    /^URL: .*\nCompression: .*\nFileHash: .*\nFileSize: .*$/m,
    "URL: n\nCompression: none",
  );
  upstream.hold({ hash, narinfoText, url: "n", file: vector("nar/net-tools.nar") });
  expect((await server.narinfo(hash)).URL).toMatch(/^nar\/upstream\//);
  await mirrored(server, 1);
  const { URL: url, Sig } = await server.narinfo(hash);
  expect(url).toMatch(/^nar\/\w+\.nar\.zst$/);
  expect(Sig.map((each) => each.split(":")[0])).toEqual([
    "cache.nixos.org-1",
    "hydra.other.net-1",
    "test-1",
  ]);
});

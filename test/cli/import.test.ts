import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { zstdCompressSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { SecretKey } from "../../src/nix/keys.ts";
import { S3_CREDENTIALS, s3EndpointOf } from "../bucket/s3.ts";
import { startBinaryCache } from "../store/upstream/binary-cache.ts";
import { noise } from "../support/data.ts";
import { testBothNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";
import { startSharedServer } from "../support/server.ts";
import { FLOATING, withLibrary } from "./builds.ts";
import { writeFileCache } from "./file-cache.ts";
import { listen } from "./relay.ts";
import { narthex } from "./run.ts";

let server = {};
const key = SecretKey.generate("old-cache-1");

beforeAll(async () => {
  server = await startSharedServer({ s3Credentials: S3_CREDENTIALS });
});

/** On a machine without Nix. */
const importer = (env) => narthex({ server, env: { PATH: "/nonexistent", ...env } });

testBothNix(
  "a cache that Nix wrote comes with signatures, logs and realisations",
  async (machine) => {
    const nix = machine(server);
    const name = `moved-${nix.isNewest}`;
    const [file, secret] = ["default.nix", "key"].map((each) => join(nix.folder, each));
    writeFileSync(file, withLibrary(name, FLOATING));
    writeFileSync(secret, key.reveal());
    const source = `file://${nix.folder}/old-cache`;
    const [built] = JSON.parse(await nix.run("build", "--json", "--no-link", "-f", file));
    const { out } = built.outputs;
    await nix.run("copy", "--to", `${source}?secret-key=${secret}`, "-f", file);
    const deriver = (await nix.nixStore(["-qd", out])).stdout.trim();
    mkdirSync(join(nix.folder, "old-cache/log"), { recursive: true });
    writeFileSync(join(nix.folder, "old-cache/log", deriver.slice(11)), "the log\n");

    const report = await importer().json(["import", source]);
    expect(report).toMatchObject({ imported: 2, logs: 1, failed: [], pending: 0 });
    expect(report.realisations).toBeGreaterThanOrEqual(1);
    expect((await server.narinfo(out.slice(11, 43))).Sig.join()).toContain(`${key.name}:`);
    const other = machine(server, [`substituters = ${server.url}`, "max-jobs = 0"]);
    await other.run("build", "--no-link", "-f", file);
    expect(await other.run("log", "--store", server.url, out)).toBe("the log");
  },
);

test("what cannot be taken is named, and a second run takes only what is left", async () => {
  const [lost, spoilt, garbled, edited, held, absent] = [
    "lost",
    "spoilt",
    "garbled",
    "edited",
    "held",
    "absent",
  ].map((name) => makePath(name, name, { key }));
  const referrer = makePath("referrer", "r", { references: [garbled] });
  const large = makePath("large", noise(400_000), { references: [absent] });
  const escaping = makePath("escaping", "e", { fields: { url: "../outside.nar" } });
  const all = [lost, spoilt, garbled, edited, held, referrer, large];
  const folder = join(scratch(), "a cache");
  const source = writeFileCache(folder, [...all, escaping]);
  rmSync(join(folder, lost.url));
  writeFileSync(join(folder, "../outside.nar"), escaping.file);
  writeFileSync(join(folder, spoilt.url), lost.file);
  writeFileSync(join(folder, `${garbled.hash}.narinfo`), "<html>");
  const windows = `\uFEFF${edited.narinfoText.replaceAll("\n", "\r\n")}\r\n`;
  writeFileSync(join(folder, `${edited.hash}.narinfo`), windows);
  await server.add([makePath("held", "held")]);

  const { code, stdout, stderr } = await importer().attempt(["import", source]);
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/^Imported 2 paths.*1 gained.*5 failed/),
  ]);
  for (const reason of [
    `${lost.storePath}: the source lacks its file`,
    `${spoilt.storePath}: the source's NAR does not match`,
    `${referrer.storePath}: its reference ${garbled.path} was not pushed`,
    `${garbled.hash}.narinfo: narinfo: StorePath is missing`,
    "lies outside the cache",
  ]) {
    expect(stderr).toContain(reason);
  }
  expect((await server.narinfo(held.hash)).Sig).toContain(held.narinfo.signatures[0]);

  writeFileCache(folder, all);
  rmSync(join(folder, `${escaping.hash}.narinfo`));
  expect(await importer().json(["import", folder])).toMatchObject({
    imported: 4,
    present: 3,
    absent: [absent.storePath],
  });
});

test("a bucket is listed and read with signed requests", async () => {
  const paths = [1, 2, 3].map((n) => makePath(`in-s3-${n}`, `s3 ${n}`));
  const folder = scratch();
  writeFileCache(folder, paths);
  const bucket = await server.bucket();
  for (const name of readdirSync(folder, { recursive: true }).filter((each) => each !== "nar")) {
    await bucket.put(`old/${name}`, readFileSync(join(folder, name)));
  }
  const log = `log/${makePath("odd+name?.drv", "").path}`;
  await bucket.put(`old/${log}`, "a log");
  const args = ["import", `s3://narthex/old?region=auto&endpoint=${s3EndpointOf(server)}`];
  const { accessKeyId, secretAccessKey } = S3_CREDENTIALS;
  const cli = importer({ AWS_ACCESS_KEY_ID: undefined, AWS_PROFILE: "old" });
  const env = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: "wrong" };
  expect((await cli.attempt(args, { env })).stderr).toContain("give the source's credentials");
  mkdirSync(join(cli.home, ".aws"));
  writeFileSync(
    join(cli.home, ".aws/credentials"),
    `\uFEFF[old]\r\naws_access_key_id = ${accessKeyId}\r\naws_secret_access_key=${secretAccessKey}\r\n`,
  );
  expect(await cli.json(args)).toMatchObject({ imported: 3, logs: 1, failed: [] });
});

test("a bucket's listing is followed to its end", async () => {
  const paths = [1, 2].map((n) => makePath(`paged-${n}`, `page ${n}`));
  const endpoint = await listen((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    const page = Number(searchParams.get("continuation-token"));
    const more = page
      ? "false"
      : "true</IsTruncated><NextContinuationToken>1</NextContinuationToken><IsTruncated>";
    const keys = searchParams.get("prefix") ? "" : `<Key>${paths[page].hash}.narinfo</Key>`;
    const listing = `<ListBucketResult><IsTruncated>${more}</IsTruncated>${keys}</ListBucketResult>`;
    const narinfo = paths.find(({ hash }) => pathname.includes(hash))?.narinfoText;
    response.end(pathname === "/b/" ? listing : (narinfo ?? "StoreDir: /nix/store\n"));
  });
  const report = await importer().json(["import", "--dry-run", `s3://b?endpoint=${endpoint}`]);
  expect(report).toMatchObject({ imported: 2, dryRun: true });
  expect(await server.narinfo(paths[0].hash)).toBeUndefined();
});

test("a web cache gives closures, and each server sees only its own token", async () => {
  const [web, storage] = [await startBinaryCache(), await startBinaryCache()];
  const deriver = makePath("web-app.drv", "").path;
  const library = makePath("web-lib", noise(300_000, "web"), {
    compression: "zstd",
    encode: zstdCompressSync,
  });
  const app = makePath("web-app", "app", { references: [library], fields: { deriver } });
  const unwanted = makePath("web-other", "other");
  web.hold(library, app, unwanted);
  const cuts = [true];
  storage.files.set("/file", (response) => {
    response.writeHead(200, { "Content-Length": library.file.length });
    if (!cuts.pop()) response.end(library.file);
    else response.write(library.file.subarray(0, 999), () => response.destroy());
  });
  const answer = (status, headers, body) => (response) =>
    response.writeHead(status, headers).end(body);
  web.files.set("/nix-cache-info", "StoreDir: /nix/store\n");
  web.files.set(`/${library.url}`, answer(307, { Location: `${storage.url}/file` }));
  web.files.set(
    `/log/${deriver}`,
    answer(200, { "Content-Encoding": "zstd" }, zstdCompressSync("log")),
  );
  const cli = importer();
  mkdirSync(join(cli.home, "config/nix"), { recursive: true });
  writeFileSync(join(cli.home, "config/nix/netrc"), "machine 127.0.0.1\npassword theirs\n");

  expect((await cli.attempt(["import", web.url])).stderr).toContain("cannot be listed");
  expect(await cli.json(["import", web.url, app.storePath])).toMatchObject({
    imported: 2,
    logs: 1,
  });
  expect(await (await server.fetch(`/log/${deriver}`)).text()).toBe("log");
  expect(await server.narinfo(unwanted.hash)).toBeUndefined();
  const tokens = ({ requests }) => [
    ...new Set(requests.map(({ headers }) => headers.authorization)),
  ];
  expect([tokens(web), tokens(storage)]).toEqual([[`Basic ${btoa(":theirs")}`], [undefined]]);
  expect((await cli.attempt(["import", web.url, makePath("nowhere", "").hash])).code).toBe(1);
});

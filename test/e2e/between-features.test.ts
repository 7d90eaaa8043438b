import { beforeAll, expect, test } from "vitest";
import { SecretKey } from "../../src/nix/keys.ts";
import { noise } from "../support/data.ts";
import { makePath } from "../support/paths.ts";
import { startServer, startSharedServer } from "../support/server.ts";
import { failedWith, succeeded, teamOf } from "../support/team.ts";

const library = makePath("library", noise(5000));
const app = makePath("app", "app", { references: [library] });
let server = {};

beforeAll(async () => {
  server = await startSharedServer();
});

const create = (name, settings) => server.api("POST", "/caches", { name, settings });
const ban = (cache, { hash }, more) =>
  server.api("POST", `/caches/${cache}/deletions`, { paths: [hash], ban: [hash], ...more });

test("a refused push does not bring a banned NAR's URL back", async () => {
  await create("banning");
  await server.add([library], { base: "/banning" });
  await ban("banning", library);
  expect((await server.upload(library, { base: "/banning" })).status).toBe(403);
  expect(await server.status(`/banning/${library.url}`)).toBe(404);
});

test("a banned path counts as missing, and is not mirrored, although an upstream has it", async () => {
  const upstream = await startServer();
  await upstream.add([library]);
  await create("mirroring", {
    upstreams: [{ url: upstream.url, public_keys: [upstream.publicKey], mode: "mirror" }],
  });
  await server.add([library, app], { base: "/mirroring" });
  await ban("mirroring", library, { referrers: true });
  expect(await server.narinfo(library.hash, { base: "/mirroring", token: null })).toBeUndefined();
  await expect(
    server.api("POST", "/caches/mirroring/restorations", { paths: [app.hash] }),
  ).rejects.toThrow(/banned/);
  expect((await server.upload(app, { base: "/mirroring" })).status).toBe(409);
  expect(
    (await server.keys("caches/mirroring")).filter((key) => key.includes(library.narName)),
  ).toEqual([]);
});

test("a parent keeps what an heir's pin has come to need, unless its admin insists", async () => {
  const { as, token } = teamOf(server);
  for (const name of ["parent", "heir"]) await create(name);
  await server.add([library], { base: "/parent" });
  await server.add([app], { base: "/heir" });
  await server.api("PUT", "/caches/heir/pins/early", { path: app.hash });
  await server.api("PATCH", "/caches/heir/settings", { inherit: "parent" });
  const rm = `--cache parent rm ${library.hash}`;
  const [deleter, lead] = [await token("d", "delete:parent"), await token("l", "admin:parent")].map(
    (each) => as(each.token),
  );
  expect(await lead(rm)).toMatchObject(failedWith(/"early" in the cache heir/));
  expect(await deleter(`${rm} --despite-heirs`)).toMatchObject(failedWith(/admin:parent/));
  expect(await lead(`${rm} --despite-heirs`)).toMatchObject(succeeded);
});

test("a cache's admin cannot inherit a later cache of its parent's name, nor outlast their token", async () => {
  await create("first", { private: true });
  await create("second", { inherit: "first" });
  const lead = await teamOf(server).token("lead", "admin:second", "read:first");
  for (const name of ["second", "first"]) await server.api("DELETE", `/caches/${name}`);
  await create("first", { private: true });
  const ask = (method, route, json) =>
    server.status(`/api/v1/caches/second/${route}`, { method, json, token: lead.token });
  expect(await ask("POST", "restore", {})).toBe(200);
  expect(await ask("PATCH", "settings", { inherit: "first" })).toBe(403);
  expect(await ask("POST", "oidc", { claims: { a: "b" }, rights: ["admin"] })).toBe(403);
});

test("what a token pushed can be banned after its deletion, and is found where it was promoted", async () => {
  const { run, json, token } = teamOf(server);
  for (const name of ["from", "to"]) await create(name);
  const leaked = await token("leaked", "write:from");
  await server.add([library], { base: "/from", token: leaked.token });
  await run(`promote ${library.hash} --from from --to to`);
  expect((await json(`--cache to rm --pushed-by ${leaked.id}`)).deleted).toEqual([
    library.storePath,
  ]);
  await run(`--cache to rm --pushed-by ${leaked.id} --ban`);
  expect((await server.upload(library, { base: "/to" })).status).toBe(403);
});

test("a quota is no trouble once its paths are deleted", async () => {
  await create("full", { quota: "5.5kB" });
  await server.add([library], { base: "/full" });
  const isFull = async () =>
    (await server.api("GET", "/checkup")).problems.some(({ kind }) => kind === "quota");
  expect(await isFull()).toBe(true);
  await server.api("DELETE", `/caches/full/paths/${library.hash}`);
  expect(await isFull()).toBe(false);
});

test("the cron seals a key that is only derived, so that its change would be noticed", async () => {
  const own = await startServer();
  await own.api("POST", "/caches", { name: "old" });
  const bucket = await own.bucket();
  const { caches } = await (await bucket.get("registry/caches")).json();
  await bucket.put(
    "registry/caches",
    JSON.stringify({ version: 2, caches: [{ ...caches[0], keys: undefined }] }),
  );
  await own.runtime.runCron();
  await own.restart({ secrets: { NARTHEX_SIGNING_KEY: SecretKey.generate("next").reveal() } });
  expect((await own.api("GET", "/caches/old/settings")).warnings).toEqual([
    expect.stringMatching(/key has changed/),
  ]);
});

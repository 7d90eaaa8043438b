import { expect, test } from "vitest";
import { loadConfig } from "../../../src/config/config.ts";
import { testBothNix } from "../../support/nix.ts";
import { makePath } from "../../support/paths.ts";
import { eventually, startServer } from "../../support/server.ts";
import { startBinaryCache } from "./binary-cache.ts";

const PASSWORD = "p\u00e4ss: word";
const BASIC = `Basic ${Buffer.from(`ci:${PASSWORD}`).toString("base64")}`;
const LOGIN = { username: "ci", password_secret: "THEIRS" };

const serverWith = (caches, THEIRS = PASSWORD) =>
  startServer({ settings: { caches }, secrets: { THEIRS } });

testBothNix("a private cache reads an upstream that wants a password", async (machine) => {
  const upstream = await startBinaryCache({ authorization: BASIC });
  const path = makePath("secret", "for customers", { key: upstream.key });
  upstream.hold(path);
  const server = await serverWith({
    main: { private: true, upstreams: [upstream.as("redirect", LOGIN)] },
    copy: { private: true, upstreams: [upstream.as("mirror", LOGIN)] },
    open: { upstreams: [upstream.as("redirect")] },
  });
  for (const base of ["", "/copy"]) await machine(server).pull(server.url + base, path);
  await eventually("it is mirrored", async () => (await server.keys("caches/copy/paths/")).length);
  expect(new Set(upstream.requests.map(({ headers }) => headers.authorization))).toEqual(
    new Set([BASIC]),
  );

  const { URL: url } = await server.narinfo(path.hash);
  expect(await server.status(`/${url}`, { token: null })).toBe(401);
  expect(await server.status(`/open/${url}`, { token: null })).toBe(503);
  expect(await server.narinfo(path.hash, { base: "/open" })).toBeUndefined();
  expect(server.logs.join()).toContain("it wants credentials");
  expect(server.logs.join()).not.toMatch(new RegExp(`${PASSWORD}|${BASIC.slice(6)}`));
});

test("credentials fetch only what a narinfo names, and never follow a redirect away", async () => {
  const [upstream, cdn] = await Promise.all([startBinaryCache(), startBinaryCache()]);
  const [path, changing] = ["one", "two"].map((name) =>
    makePath(name, name, { key: upstream.key }),
  );
  upstream.hold(path, changing);
  const redirect = (Location) => (response) => response.writeHead(302, { Location }).end();
  upstream.files.set(`/${path.url}`, redirect(`${cdn.url}/bounce`)).set("/back", path.file);
  cdn.files.set("/bounce", redirect(`${upstream.url}/back`));
  const upstreams = [upstream.as("redirect", { token_secret: "THEIRS" })];
  const server = await serverWith({ main: { private: true, upstreams } }, "their-token");

  expect(await server.bytes(`/${(await server.narinfo(path.hash)).URL}`)).toEqual(path.file);
  const seen = ({ requests }) => requests.map(({ url, headers }) => [url, headers.authorization]);
  expect(seen(cdn)).toEqual([["/bounce", undefined]]);
  expect(seen(upstream).slice(-2)).toEqual([
    [`/${path.url}`, "Bearer their-token"],
    ["/back", undefined],
  ]);

  // The form of URL that spells out a place, as a cache without credentials hands it out.
  await server.restart({
    settings: { caches: { main: { upstreams: [upstream.as("redirect")] } } },
  });
  const { URL: spelt } = await server.narinfo(changing.hash);
  await server.restart({ settings: { caches: { main: { private: true, upstreams } } } });
  const headers = { Authorization: `Basic ${btoa(`:${server.token}`)}` };
  expect(await server.status(`/${spelt}`, { headers })).toBe(200);
  expect(seen(upstream).at(-1)).toEqual([`/${changing.url}`, undefined]);

  const { URL: promised } = await server.narinfo(path.hash);
  upstream.hold(makePath("one", "rebuilt", { key: upstream.key }));
  expect(await server.status(`/${promised}`)).toBe(404);
});

test.for([
  [false, LOGIN, "needs private = true"],
  [false, { token_secret: "TOKEN" }, "needs private = true"],
  [true, { ...LOGIN, token_secret: "TOKEN" }, "not both"],
  [true, { username: "ci" }, "username needs password_secret"],
  [true, { ...LOGIN, username: "ci:x" }, "no colon"],
  [true, { password_secret: "ABSENT" }, "ABSENT is not set"],
  [true, { password_secret: "the pass-word" }, "the name of a secret, not its value"],
  [true, { token_secret: "THEIRS" }, "not one word"],
  [true, { token_secret: "NARTHEX_TOKEN_SECRET" }, "this deployment's own"],
])("private = %s with %j is refused", ([isPrivate, more, message]) => {
  const upstreams = [{ url: "https://cache.example.org", public_keys: [], ...more }];
  const settings = { caches: { team: { private: isPrivate, upstreams } } };
  const load = () => loadConfig(settings, { THEIRS: PASSWORD, TOKEN: "token" });
  expect(load).toThrow(new RegExp(`caches.team.upstreams.0.*${message}`));
  expect(load).not.toThrow(/word$|pass-word/);
});

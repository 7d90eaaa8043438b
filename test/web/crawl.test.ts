import { beforeAll, expect, test } from "vitest";
import { mapConcurrently } from "../../src/codec/concurrency.ts";
import { formatSize } from "../../src/codec/quantities.ts";
import { rebuild } from "../store/repack/history.ts";
import { makePath, symlink } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";
import { cookieFor, visit } from "./forms.ts";

// `team` inherits from the private `base`, and has `main` as its upstream.

const server = await startSharedServer({ settings: { access_log: false } });
const base = "/team";

const [older, newer] = [rebuild(1, "tool"), rebuild(2, "tool")];
const [nowhere, unbuilt] = ["nowhere-1", "unbuilt.drv"].map((name) => makePath(name, ""));
const libc = makePath("libc-2.9", { "libc.so": "libc" });
const upstream = makePath("upstream-1", { file: "theirs" }, { references: [libc] });
const inherited = makePath("inherited-1", { file: "the parent's" });
const lib = makePath("lib-1", { share: { doc: "words" }, onward: symlink("share") });
const alias = makePath("alias-1", symlink(lib.storePath), { references: [lib] });
const drv = makePath(
  "env-2.drv",
  `Derive([("out","${nowhere.storePath}","","")],[],[],"x86_64-linux","/bin/sh",[],[])`,
);
const before = makePath(
  "env-1",
  { gone: symlink(`${lib.storePath}/share`) },
  { fields: { deriver: unbuilt.path } },
);
const links = {
  absolute: `${lib.storePath}/share/doc`,
  relative: `../${lib.path}/share/doc`,
  twice: `${alias.storePath}/onward/doc`,
  indirect: "relative",
  dangling: "missing",
  "dangling there": `${lib.storePath}/missing`,
  loop: "loop",
  outside: "/etc/passwd",
  upstream: `${upstream.storePath}/file`,
  inherited: `../${inherited.path}/file`,
};
const env = makePath(
  "env-2",
  Object.fromEntries(Object.entries(links).map(([name, target]) => [name, symlink(target)])),
  {
    references: [makePath("env-2", ""), lib, alias, upstream, inherited, nowhere, older],
    fields: { deriver: drv.path },
  },
);
const [deleted, pending] = ["deleted-1", "pending+1"].map((name) =>
  makePath(name, { file: name }, { references: [lib] }),
);
const rejected = makePath("rejected-1", "x", { fields: { narSize: 1 } });

beforeAll(async () => {
  await server.add([libc, upstream]);
  await server.api("POST", "/caches", { name: "base", settings: { private: true } });
  const upstreams = [{ url: server.url, public_keys: [server.publicKey] }];
  await server.api("POST", "/caches", { name: "team", settings: { inherit: "base", upstreams } });
  await server.add([inherited], { base: "/base" });
  await server.add([older], { base });
  await server.add([newer, lib, alias, drv, before, deleted, rejected], { base });
  await server.collect();
  await server.add([env], { base });
  await server.status(`${base}/log/${drv.path}`, { method: "PUT", body: "built" });
  for (const [name, { hash }] of [
    ["web", deleted],
    ["web", env],
    ["theirs", inherited],
  ])
    await server.api("PUT", `/caches/team/pins/${name}`, { path: hash });
  await server.api("DELETE", `/caches/team/paths/${deleted.hash}`);
  await server.api("POST", "/tokens", { name: "ci", permissions: ["write:team"] });
  await server.holdIngestion();
  await server.upload(pending, { base });
});

const pageOf = (path, rest = "") => `/-/team/paths/${path.hash}${rest}`;
const plain = (html) => html.replace(/<[^>]*>/g, " ").replace(/\s+/g, " ");

async function open(address, token = server.token) {
  const response = await visit(server, address, { Cookie: cookieFor(server, token) });
  const isPage = response.headers.get("Content-Type")?.startsWith("text/html");
  const body = await response.text();
  return {
    status: response.status,
    location: response.headers.get("Location"),
    html: isPage ? body : "",
  };
}

/** Every page that links lead to, and the links that lead to an error. */
async function crawl(token) {
  const sources = new Map([["/team/", "the start"]]);
  const [texts, broken] = [[], []];
  for (let level = [...sources.keys()]; level.length > 0; ) {
    const found = await mapConcurrently(level, async (address) => {
      const { status, location, html } = await open(address, token);
      if (status >= 400) broken.push(`${status} ${address}, from ${sources.get(address)}`);
      texts.push(plain(html));
      const targets = Array.from(html.matchAll(/ (?:href|src)="(\/[^"]*)"/g), ([, link]) =>
        link.replaceAll("&amp;", "&"),
      );
      // Each page has a sign-in link of its own, and they are all alike.
      return [location ?? [], targets]
        .flat()
        .filter(
          (link) =>
            !link.startsWith("/-/sign-in") && !sources.has(link) && sources.set(link, address),
        );
    });
    level = found.flat();
  }
  return { text: texts.join("\n"), broken, count: sources.size };
}

test.for([["admin"], ["read:team"]])("with %s, every link leads somewhere", async (permissions) => {
  const { text, broken, count } = await crawl(await server.mint(permissions));
  expect(broken).toEqual([]);
  expect(count).toBeGreaterThan(150);
  for (const met of [
    "A delta of",
    "An upstream of this cache",
    "inherits from",
    "awaits ingestion",
    "is removed",
  ])
    expect(text).toContain(met);
  expect(
    text.match(
      /(?<![\w.,:+-])1 (?:direct |other )?(?:path|item|dependencie|lookup|NAR|target)s\b|1024\.0|undefined|NaN|\[object/g,
    ),
  ).toBeNull();
  expect(text.includes("The cache base")).toBe(permissions[0] === "admin");
});

test("a symlink is followed into other paths, and otherwise says where it points", async () => {
  for (const [name, target] of Object.entries(links)) {
    const { location, html } = await open(pageOf(env, `/files/${name}`));
    if (["absolute", "relative", "twice", "indirect"].includes(name))
      expect([name, location]).toEqual([name, pageOf(lib, "/files/share/doc")]);
    else expect(plain(html)).toContain(`A symlink to ${target}`);
  }
});

test("a path has the same figures in the list, on its page and in its narinfo", async () => {
  const textAt = async (address) => plain((await open(address)).html);
  const list = await textAt("/-/team/paths");
  const { paths } = await server.api("GET", "/caches/team/paths");
  const shown = {};
  for (const path of paths) {
    const { FileSize, NarSize, References, StorePath } = await server.narinfo(path.hash, { base });
    const [nar, download] = [NarSize, FileSize].map((size) => formatSize(Number(size)));
    const references = References.split(" ").filter(Boolean).length;
    const name = StorePath.slice(44) + (path.state === "pending" ? " pending" : "");
    expect(list).toContain(`${name} ${nar} ${download} ${references} `);
    expect(await textAt(pageOf(path))).toMatch(
      new RegExp(`NAR size ${nar} .*Download ${download} .*References ${references} `),
    );
    shown[path.hash] = { download, isResized: Number(FileSize) !== path.storedSize };
  }
  expect(shown[older.hash].isResized).toBe(true);
  expect(await textAt(pageOf(older, "/closure"))).toContain(
    `Download ${shown[older.hash].download} `,
  );
  expect(await textAt(pageOf(env))).toMatch(/6 other paths, and itself.*env-2 itself/);
});

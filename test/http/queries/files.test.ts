import { beforeAll, describe, expect, test } from "vitest";
import { digestOf } from "../../../src/castore/digest.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { prose } from "../../support/data.ts";
import { executable, makePath, symlink } from "../../support/paths.ts";
import { startSharedServer } from "../../support/server.ts";

const LARGE = Buffer.from(prose(5_000_000, "large"));
const ODD_NAMES = ['a"b\r\nSet-Cookie: x=1', "50% ?#&+\\", "\ufeffnaïve ☃", "files", "%41"];

function fixture(name, filler = "") {
  const own = makePath(name, "").storePath;
  return makePath(name, {
    bin: { tool: executable(LARGE), alias: symlink("tool") },
    docs: { "a.txt": "alpha", "b.txt": "beta", empty: "", deep: { filler } },
    links: {
      up: symlink("../docs"),
      deep: symlink("../docs/deep"),
      absolute: symlink(`${own}/docs/a.txt`),
      around: symlink(`../../${own.split("/").at(-1)}/docs/b.txt`),
      outside: symlink("/etc/passwd"),
      lookalike: symlink(`${own}-other/docs`),
      above: symlink("../.."),
      dangling: symlink("nowhere"),
      ping: symlink("pong"),
      pong: symlink("ping"),
    },
    odd: new Map([...ODD_NAMES.map((each) => [each, each]), [Uint8Array.of(0xff, 0x41), "raw"]]),
    web: { "x.html": "<script>", "x.svg": "<svg/>", "x.js": "1", "x.png": "png" },
  });
}

const PATHS = {
  ingested: fixture("ingested"),
  pending: fixture("pending"),
  unchunked: fixture("unchunked", new Uint8Array(2_000_000)),
};
const single = makePath("note.txt", "a path that is one file");
const server = await startSharedServer({ settings: { max_ingest_size: "6 MiB" } });

beforeAll(async () => {
  await server.add([PATHS.ingested, PATHS.unchunked, single]);
  await server.holdIngestion();
  await server.upload(PATHS.pending);
});

const apiOf = (path) => `/api/v1/caches/main/paths/${path.hash}`;

describe.each(Object.entries(PATHS))("a path that is %s", (state, path) => {
  const get = (subpath, init) => server.fetch(`${apiOf(path)}/files${subpath}`, init);
  const text = async (subpath) => (await get(subpath)).text();
  const json = async (subpath) => (await get(subpath)).json();

  test("has the root that its listing shows", async () => {
    const info = await (await server.fetch(apiOf(path))).json();
    const { type, digest, size, entries } = await json("");
    expect(info).toMatchObject({ state, path: path.storePath, root: { type, digest, size } });
    expect(entries.map(({ name }) => name)).toEqual(["bin", "docs", "links", "odd", "web"]);
    expect(await json("/")).toEqual(await json(""));
  });

  test("serves files whole, in part and conditionally", async () => {
    expect(LARGE.equals(await server.bytes(`${apiOf(path)}/files/bin/tool`))).toBe(true);
    expect(await text("/docs/empty")).toBe("");
    const part = await get("/bin/tool", { headers: { Range: "bytes=3000000-3000099" } });
    expect(part.status).toBe(206);
    expect(Buffer.from(await part.arrayBuffer())).toEqual(LARGE.subarray(3_000_000, 3_000_100));
    expect((await get("/docs/a.txt", { headers: { Range: "bytes=5-" } })).status).toBe(416);
    const headers = { "If-None-Match": `"${digestOf(utf8("alpha"))}"` };
    expect((await get("/docs/a.txt", { headers })).status).toBe(304);
  });

  test.each([
    ["/links/up/a.txt", 200, "alpha"],
    ["/links/absolute", 200, "alpha"],
    ["/links/around", 200, "beta"],
    ["/links/deep%2F..%2Fb.txt", 200, "beta"],
    ["/links/outside", 404, 'leaves the path by a symlink to "/etc/passwd"'],
    ["/links/lookalike", 404, "leaves the path"],
    ["/links/above", 404, "leaves the path"],
    ["/..%2F..%2Fetc", 404, "leaves the path"],
    ["/links/dangling", 404, "does not exist"],
    ["/docs/a.txt/", 404, "does not exist"],
    ["/links/ping", 400, "loop of symlinks"],
  ])("resolves %s", async (subpath, status, body) => {
    const response = await get(subpath);
    expect([response.status, await response.text()]).toEqual([
      status,
      expect.stringContaining(body),
    ]);
  });

  test("describes a symlink without following it, and pages a directory", async () => {
    expect(await json("/links/ping?stat")).toMatchObject({ type: "symlink", target: "pong" });
    const first = await json("/links/up?limit=3");
    const rest = await json(`/links/up?after=${first.next}`);
    expect([first.subpath, first.entries.length, rest.next]).toEqual(["docs", 3, null]);
    expect(rest.entries).toMatchObject([{ name: "empty", type: "file", size: 0 }]);
  });

  test("reaches every name, and keeps it out of the headers' syntax", async () => {
    const { entries } = await json("/odd");
    expect(entries).toHaveLength(ODD_NAMES.length + 1);
    for (const { name, encodedName } of entries) {
      const response = await get(`/odd/${encodedName}`);
      const body = Buffer.from(await response.arrayBuffer()).toString();
      expect(body).toBe(ODD_NAMES.includes(name) ? name : "raw");
      expect(response.headers.get("Content-Disposition")).toBe(
        `inline; filename*=UTF-8''${encodeURIComponent(name)}`,
      );
    }
  });
});

test("a range reads only the piece that holds it", async () => {
  await server.tally();
  const headers = { Range: "bytes=-10" };
  await server.bytes(`${apiOf(PATHS.ingested)}/files/bin/tool`, { headers, token: null });
  const folders = (await server.tally()).calls.map(
    ({ key }) => key.match(/^(?:caches\/main\/)?(\w+)/)[1],
  );
  expect(folders).toEqual(["paths", "nars", "packs", "nars", "packs"]);
});

test("a huge pending path is described without being read, and not exported in one request", async () => {
  const huge = makePath("huge", "", { compression: "xz", fields: { narSize: 30e9 } });
  await server.upload(huge);
  expect(await (await server.fetch(apiOf(huge))).json()).toMatchObject({ root: null });
  expect(await server.status(`${apiOf(huge)}/export`)).toBe(413);
});

test("a path may be a single file", async () => {
  expect(await (await server.fetch(`${apiOf(single)}/files`)).text()).toContain("is one file");
  expect(await server.status(`${apiOf(single)}/files/more`)).toBe(404);
});

test.each([
  ["x.html", "text/plain; charset=utf-8"],
  ["x.svg", "text/plain; charset=utf-8"],
  ["x.js", "text/plain; charset=utf-8"],
  ["x.png", "image/png"],
])("%s is sandboxed, as %s", async (name, type) => {
  const { headers } = await server.fetch(`${apiOf(PATHS.ingested)}/files/web/${name}`);
  expect(Object.fromEntries(headers)).toMatchObject({
    "content-type": type,
    "content-security-policy": "sandbox; default-src 'none'",
    "x-content-type-options": "nosniff",
  });
});

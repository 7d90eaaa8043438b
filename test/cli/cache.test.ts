import { readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { beforeAll, expect, test } from "vitest";
import { usageRows } from "../../src/cli/usage.ts";
import { NarthexClient } from "../../src/client/index.ts";
import { testBothNix, testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { testWith } from "../support/programs.ts";
import { startSharedServer } from "../support/server.ts";
import { listen, startRelay } from "./relay.ts";
import { narthex } from "./run.ts";

let server = {};
let caches = {};
let cli = {};

beforeAll(async () => {
  server = await startSharedServer();
  ({ caches } = new NarthexClient({ url: server.url, token: server.token }));
  cli = narthex({ server });
  await caches.create("steady", { private: true, retention: { max_idle: "30d" } });
});

const cache = (line, options) => cli.attempt(["cache", ...line.split(" ")], options);

test("a cache is created, listed, changed and destroyed", async () => {
  const { stdout } = await cache("create team --private --priority 30 --max-idle 90d");
  const { publicKey, settings } = await caches.get("team");
  expect(settings).toEqual({ private: true, priority: 30, retention: { max_idle: "90d" } });
  for (const fact of [publicKey, `narthex use ${server.url}/team`, "read:team write:team"])
    expect(stdout).toContain(fact);
  expect((await cache("list")).stdout).toMatch(/main +public .*configuration.*team +private +30 /s);

  const upstream = `--add-upstream ${server.url}/ --upstream-key ${server.publicKey} --upstream-mode mirror`;
  const changed = await cache(
    `configure ${server.url}/team --json --no-max-idle --max-size 1TB ${upstream}`,
  );
  expect([JSON.parse(changed.stdout).settings, changed.stderr]).toEqual([
    {
      private: true,
      priority: 30,
      retention: { max_size: "1TB" },
      upstreams: [{ url: server.url, public_keys: [server.publicKey], mode: "mirror" }],
    },
    "",
  ]);
  expect((await cache("info team")).stdout).toMatch(/at most 1TB.*\(mirror; .*HIT RATE/s);
  await cache("configure team --no-retention --no-upstreams");
  expect((await caches.get("team")).settings).toEqual({
    private: true,
    priority: 30,
    upstreams: [],
  });

  expect((await cache("destroy team --yes")).stdout).toContain("Destroyed team");
  await expect(caches.get("team")).rejects.toMatchObject({ code: "not-found" });
});

test("destroy and configure act on the cache that they looked at, as it was", async () => {
  const remake = async () => {
    await caches.destroy("phoenix");
    await caches.create("phoenix", { private: true });
  };
  await caches.create("phoenix", { private: true });
  for (const [line, meanwhile, message] of [
    ["destroy phoenix --yes", remake, "destroyed and made again"],
    ["configure phoenix --public --yes", remake, "destroyed and made again"],
    [
      "configure phoenix --priority 5",
      () => caches.configure("phoenix", { priority: 6 }),
      "has since changed priority",
    ],
  ]) {
    const { env } = await startRelay(server, async (call) => {
      if (!call.line.startsWith("GET")) await meanwhile();
    });
    expect(await cache(line, { env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  }
  const seen = await caches.get("phoenix");
  await caches.configure("phoenix", { quota: "1TB" });
  // Another key's change is no obstacle, and neither is the first try of the same one.
  for (const _ of [1, 2]) await caches.configure("phoenix", { priority: 7 }, seen);
  expect((await caches.get("phoenix")).settings).toEqual({
    private: true,
    priority: 7,
    quota: "1TB",
  });
  await caches.destroy("phoenix", seen.id);
});

test.each([
  ["configure steady --yes", 2, "name a setting"],
  ["configure steady --private --public", 2, "cannot be used with"],
  ["configure steady --max-idle 30", 2, "a number and a unit"],
  ["configure steady --upstream-key none", 2, "after the upstream"],
  ["configure nope --private", 1, 'no cache named "nope"'],
  ["configure main --private", 1, "in the server's configuration"],
  ["create steady", 1, "steady"],
  ["destroy steady", 1, "needs --yes"],
  ["destroy steady --yes --cache main", 1, "give only one"],
  ["configure steady --private --max-idle 30d", 0, "nothing was changed"],
  ["create brief --max-idle 6m", 0, "minutes, not months"],
])("`cache %s` exits with %i, and says why", async (line, code, text) => {
  const before = await caches.get("steady");
  expect(await cache(line)).toMatchObject({ code, stderr: expect.stringContaining(text) });
  expect(await caches.get("steady")).toEqual(before);
});

testWith(["script"], "opening a cache and destroying one ask at a terminal", async () => {
  await caches.create("asked", { private: true });
  const open = ["cache", "configure", "asked", "--public"];
  for (const args of [open, ["cache", "destroy", "asked"]])
    expect(await cli.atTerminal(args, "n\n")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("[y/N]"),
    });
  expect((await caches.get("asked")).private).toBe(true);
  expect((await cli.run(open)).stderr).toContain("anyone can then read every path");
  expect((await cli.atTerminal(["cache", "destroy", "asked"], "y\n")).stdout).toContain(
    "Destroyed",
  );
});

test("a reader sees a cache's key and usage, and not its settings", async () => {
  await caches.create("counted");
  const usage = await server.api("GET", "/caches/counted/usage");
  const stranger = { env: { NARTHEX_TOKEN: undefined } };
  const shown = await cli.json(["cache", "info", "counted"], stranger);
  expect(shown).toMatchObject({ publicKey: expect.any(String), usage });
  expect(shown).not.toHaveProperty("settings");
  const status = await cli.json(["status"], stranger);
  expect(status.usage.counted).toEqual(usage);
  expect(status.usage).not.toHaveProperty("steady");
});

test("a hit rate is never rounded up to 100%", () => {
  const busy = { hits: 19_999, misses: 1, bytesServed: 2048, bytesSaved: 512 };
  expect(usageRows({ busy, idle: { hits: 0, misses: 0, bytesServed: 0 } }).slice(1)).toEqual([
    ["busy", "19,999", "1", "99.9%", "2.0 KiB", "512 B"],
    ["idle", "0", "0", "-", "0 B", "0 B"],
  ]);
});

test("a server without the routes is named as too old, and still has a status", async () => {
  const url = await listen(async ({ method, url }, response) => {
    if (method !== "GET" || /(usage|settings)$/.test(url))
      return response.writeHead(404, { "Narthex-Error": "not-found" }).end("not found");
    const answer = await server.api("GET", url.replace("/api/v1", ""));
    response.end(JSON.stringify(answer, (key, value) => (key === "managed" ? undefined : value)));
  });
  const old = { env: { NARTHEX_URL: url } };
  for (const line of ["create new", "configure main --private"])
    expect(await cache(line, old)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("too old"),
    });
  expect(await cache("info", old)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(server.publicKey),
  });
  expect(await cli.json(["status"], old)).toMatchObject({ pending: 0, usage: {} });
});

for (const between of [[], ["unuse"]]) {
  testBothNix(
    `after ${[...between, "use"].join(" and ")}, Nix substitutes from a cache that was made again`,
    async (machine) => {
      const nix = machine();
      nix.env.NIX_CONFIG = nix.env.NIX_CONFIG.replace("substituters =\n", "");
      writeFileSync(join(nix.folder, "nix.conf"), "substituters =\n");
      const own = narthex({ server, nix });
      const name = `again-${between.length}-${nix.isNewest}`;
      const path = makePath(name, "content");
      const live = async () => {
        const { publicKey } = await caches.create(name);
        await server.add([path], { base: `/${name}` });
        await own.run(["use", name, "--no-netrc"]);
        await nix.nixStore(["--realise", path.storePath]);
        return publicKey;
      };
      const first = await live();
      await nix.nixStore(["--delete", path.storePath]);
      await caches.destroy(name);
      for (const command of between) await own.run([command, name]);
      const second = await live();
      expect(second).not.toBe(first);
      expect(readFileSync(join(nix.folder, "config/nix/nix.conf"), "utf8")).toBe(
        `extra-substituters = ${server.url}/${name}\nextra-trusted-public-keys = ${second}\n`,
      );
    },
  );
}

testBothNix(
  "a key that has not changed leaves Nix's memory alone, in any nix.conf",
  async (machine) => {
    const nix = machine(server);
    const own = narthex({ server, nix });
    const name = `jobs-${nix.isNewest}`;
    await caches.create(name);
    await nix
      .run(
        "path-info",
        "--store",
        `${server.url}/${name}`,
        "--json",
        makePath("absent", "").storePath,
      )
      .catch(() => {});
    for (const job of ["first.conf", "second.conf"]) {
      await own.run(["use", name, "--no-netrc", "--nix-conf", join(nix.folder, job)]);
      expect(remembered(nix)).toEqual([`${server.url}/${name}`]);
    }
  },
);

/** For each narinfo that Nix remembers, its cache. */
function remembered(nix) {
  const folder = join(nix.folder, "cache/nix");
  const name = readdirSync(folder).find((file) => /^binary-cache.*sqlite$/.test(file));
  const database = new DatabaseSync(join(folder, name));
  const rows = database
    .prepare("select b.url from NARs n join BinaryCaches b on b.id = n.cache")
    .all();
  database.close();
  return rows.map(({ url }) => url);
}

testNix(
  "system",
  "a new key clears one cache's rows, under any name of the database",
  async (machine) => {
    const nix = machine(server);
    const own = narthex({ server, nix });
    const renew = async () => {
      await caches.create("rows");
      await own.run(["use", "rows", "--no-netrc"]);
    };
    await renew();
    for (const url of [server.url, `${server.url}/rows`])
      await nix.attempt("path-info", "--store", url, makePath("absent", "").storePath);
    const folder = join(nix.folder, "cache/nix");
    for (const name of readdirSync(folder))
      renameSync(join(folder, name), join(folder, name.replace(/-v\d+/, "-detsys-v3")));
    expect(remembered(nix)).toHaveLength(2);
    await caches.destroy("rows");
    await renew();
    expect(remembered(nix)).toEqual([server.url]);
  },
);

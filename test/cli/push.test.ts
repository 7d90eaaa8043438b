import { chmodSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { MiB } from "../../src/codec/bytes.ts";
import { formatHash, hashOf } from "../../src/nix/hash.ts";
import { noise } from "../support/data.ts";
import { testBothNix, testNix } from "../support/nix.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";
import { startServer, startSharedServer } from "../support/server.ts";
import { derivation, FLOATING, withLibrary } from "./builds.ts";
import { startRelay } from "./relay.ts";
import { narthex } from "./run.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { team: { private: true } } } });
});

const PUBLISHING = /push\/assemble|^PUT .*narinfo/;
const NAR_PUTS = /^PUT .*\/nar\//;

/** The command, on a machine that has these paths. */
async function pusher(machine, paths, target = server) {
  const nix = machine(target);
  await nix.register(...paths);
  return { ...narthex({ server: target, nix }), nix };
}

async function expectSubstitutable(machine, path, target = server, base = "") {
  const other = machine(target);
  await other.pull(target.url + base, path);
  expect(hashOf(await other.dump(path))).toEqual(hashOf(path.nar));
}

testBothNix("a closure goes references first, and only once", async (machine) => {
  const seed = machine().isNewest;
  const library = makePath(`library-${seed}`, packageTree(seed));
  const app = makePath(`app-${seed}?x=1`, library.storePath, { references: [library] });
  const cli = await pusher(machine, [library, app]);
  symlinkSync(app.storePath, join(cli.home, "result"));
  const relay = await startRelay(server);

  const first = await cli.json(["--cache", "team", "push", "result"], relay);
  expect(first).toMatchObject({ present: [], failed: [], pending: 0 });
  expect(first.sentBytes).toBe(relay.calls.reduce((sum, { size }) => sum + size, 0));
  const published = relay.matching(PUBLISHING).map(({ body }) => /(\w{32})-/.exec(body)[1]);
  expect(published).toEqual([library.hash, app.hash]);
  await expectSubstitutable(machine, app, server, "/team");

  const env = { NARTHEX_URL: `${server.url}/team` };
  const input = `\uFEFF${app.storePath}\r\n\r\n${library.storePath} ${app.storePath}`;
  const again = await narthex({ server, nix: machine(), env }).json(
    ["push", "--store", cli.nix.store],
    { input },
  );
  expect(again.pushed).toEqual([]);
  expect(again.present).toHaveLength(2);
});

testNix(
  "system",
  "a few changed bytes cost one chunk, whatever the file's size",
  async (machine) => {
    const bytes = noise(12 * MiB, "image");
    const old = makePath("image-1", bytes);
    bytes[5 * MiB] ^= 1;
    const changed = makePath("image-2", bytes);
    const cli = await pusher(machine, [old, changed]);
    await cli.run(["push", old.storePath]);
    const relay = await startRelay(server);
    const token = await server.mint(["read:main", "write:main"]);
    const { sentBytes } = await cli.json(["push", "--token", token, changed.storePath], relay);
    expect(relay.matching(NAR_PUTS)).toHaveLength(1);
    expect(sentBytes).toBeLessThan(1.05 * MiB);
    expect(await server.keys("chunks/")).toEqual([]);
    await expectSubstitutable(machine, changed);
  },
);

testNix("system", "a large NAR goes in parts that are retried", async (machine) => {
  const small = makePath("small", "text");
  const large = makePath("large", noise(17 * MiB, "large"), { references: [small] });
  const cli = await pusher(machine, [small, large]);
  const faults = ["cut", 502];
  const relay = await startRelay(server, ({ line }) => /partNumber=2/.test(line) && faults.shift());
  await cli.run(["push", "--token", await server.mint(["write:main"]), large.storePath], relay);
  expect(relay.matching(/chunks/)).toEqual([]);
  expect(relay.matching(/partNumber=1/)).toHaveLength(1);
  expect(relay.matching(/partNumber=2/)).toHaveLength(3);
  await expectSubstitutable(machine, large);
});

testNix("system", "what several paths share, or one repeats, is sent once", async (machine) => {
  const shared = noise(2 * MiB, "shared");
  const paths = ["one", "two", "three"].map((name) =>
    makePath(name, { a: shared, b: shared, name }),
  );
  const { sentBytes } = await (await pusher(machine, paths)).json([
    "push",
    ...paths.map(({ storePath }) => storePath),
  ]);
  expect(sentBytes).toBeLessThan(2.05 * MiB);
  for (const path of paths) await expectSubstitutable(machine, path);
});

testNix("system", "another cache's content spares a push nothing", async (machine) => {
  const path = makePath("elsewhere", noise(MiB, "elsewhere"));
  await server.add([path], { base: "/team" });
  expect(
    (await (await pusher(machine, [path])).json(["push", path.storePath])).sentBytes,
  ).toBeGreaterThan(MiB);
});

/** A path, and its next version. */
function versions(name) {
  const kept = noise(MiB, name);
  return [1, 2].map((number) =>
    makePath(`${name}-${number}`, { kept, number: `${name} ${number}`.repeat(1000) }),
  );
}

testNix(
  "system",
  "a push outlasts collections that take its uploads, and the deletion of its base",
  async (machine) => {
    const own = await startServer({ production: { throttle: false } });
    const [[old, once], [older, always]] = ["once", "always"].map(versions);
    await own.add([old, older]);
    const cli = await pusher(machine, [once, always], own);
    const before = (times, harm) => {
      let left = times;
      return startRelay(
        own,
        ({ line }) => PUBLISHING.test(line) && left-- > 0 && harm().then(() => {}),
      );
    };

    const first = await before(1, () => own.api("DELETE", `/caches/main/paths/${old.hash}`));
    await cli.run(["push", once.storePath], first);
    expect(first.matching(PUBLISHING)).toHaveLength(2);

    const second = await before(5, () => own.collect());
    await cli.run(["push", always.storePath], second);
    expect(second.matching(NAR_PUTS)).toHaveLength(6);
    for (const path of [once, always]) await expectSubstitutable(machine, path, own);
  },
);

for (const [route, status] of [
  ["assemble", 413],
  ["match", 404],
]) {
  testNix("system", `a NAR goes whole if push/${route} answers ${status}`, async (machine) => {
    const [old, path] = versions(`refused-${route}`);
    await server.add([old]);
    const relay = await startRelay(server, ({ line }) => line.endsWith(route) && status);
    const { sentBytes } = await (await pusher(machine, [path])).json(
      ["push", path.storePath],
      relay,
    );
    expect(sentBytes).toBeGreaterThan(MiB);
    await expectSubstitutable(machine, path);
  });
}

testNix("system", "a reference that is deleted meanwhile is sent again", async (machine) => {
  const base = makePath("deleted-base", "base");
  const top = makePath("deleted-top", "top", { references: [base] });
  const cli = await pusher(machine, [base, top]);
  await server.add([base]);
  let deletion = null;
  const relay = await startRelay(server, ({ line }) => {
    if (PUBLISHING.test(line)) deletion ??= server.api("DELETE", `/caches/main/paths/${base.hash}`);
    return deletion;
  });
  expect((await cli.json(["push", top.storePath], relay)).pushed).toHaveLength(2);
  await expectSubstitutable(machine, top);
});

testNix(
  "system",
  "a corrupt path fails with its referrers, and the rest is pushed",
  async (machine) => {
    const corrupt = makePath("corrupt", "before");
    const referrer = makePath("referrer", "x", { references: [corrupt] });
    const sound = makePath("sound", "y");
    const cli = await pusher(machine, [corrupt, referrer, sound]);
    chmodSync(cli.nix.store + corrupt.storePath, 0o644);
    writeFileSync(cli.nix.store + corrupt.storePath, "after!");
    const { code, stderr } = await cli.attempt(["push", referrer.storePath, sound.storePath]);
    expect(code).toBe(1);
    expect(stderr).toContain(`${corrupt.storePath}: its files do not match their NarHash`);
    expect(stderr).toContain(`${referrer.storePath}: its reference ${corrupt.path} was not pushed`);
    expect(await server.narinfo(referrer.hash)).toBeUndefined();
    expect(await server.narinfo(sound.hash)).toBeDefined();
  },
);

testNix(
  "system",
  "a path that ingestion rejects fails with the server's reason",
  async (machine) => {
    // Old Nix takes a tree deeper than any NAR may be.
    const cli = await pusher(machine, []);
    mkdirSync(join(cli.home, "deep", "d/".repeat(70)), { recursive: true });
    const { stdout: input } = await cli.nix.nixStore(["--add", join(cli.home, "deep")]);
    const { code, stderr } = await cli.attempt(["push", "-"], { input });
    const { reports } = await server.api("GET", "/caches/main/reports/rejected");
    expect(code).toBe(1);
    expect(stderr).toContain(`the server rejected it: ${reports[0].reason}`);
  },
);

testNix("system", "bad input and a weak token are refused in one line", async (machine) => {
  const cli = await pusher(machine, []);
  const absent = makePath("absent", "").storePath;
  const cases = [
    [[], 2, "nothing to push"],
    [["--jobs", "0", absent], 2, "from 1 to 64"],
    [[absent], 1, absent],
    [["--token", await server.mint(["read:*"]), absent], 1, "lacks the permission write:main"],
  ];
  for (const [args, code, message] of cases) {
    const result = await cli.attempt(["push", ...args]);
    expect([result.code, result.stderr]).toEqual([code, expect.stringContaining(message)]);
    expect(result.stderr).toMatch(/^(Pushing to .*\n)?narthex: .*\n$/);
  }
});

testBothNix("a flake is built and pushed with its inputs and logs", async (machine) => {
  const cli = await pusher(machine, []);
  const name = `flake-${cli.nix.isNewest}`;
  const [flake, input] = ["flake", "input"].map((each) => join(cli.home, each));
  for (const folder of [flake, input]) mkdirSync(folder);
  writeFileSync(join(input, "data"), name);
  writeFileSync(
    join(flake, "flake.nix"),
    `{ inputs.data = { url = "path:${input}"; flake = false; };
       outputs = _: { app = ${withLibrary(name)}; }; }`,
  );
  await cli.nix.run("--extra-experimental-features", "flakes", "flake", "lock", `path:${flake}`);
  const { pushed, logs } = await cli.json([
    "push",
    "--logs",
    "--flake-inputs",
    `path:${flake}#app`,
  ]);
  const names = pushed.map((path) => path.slice(44));
  expect(names.sort()).toEqual([name, `${name}-lib`, "source", "source"]);
  expect(logs).toBe(2);
  const app = pushed.find((path) => path.endsWith(name));
  expect(await machine(server).run("log", "--store", server.url, app)).toBe(`building ${name}`);
});

testBothNix("realisations let another machine skip a content-addressed build", async (machine) => {
  const cli = await pusher(machine, []);
  const name = `floating-${cli.nix.isNewest}`;
  const file = join(cli.home, "default.nix");
  writeFileSync(
    file,
    `{ app = ${withLibrary(name, FLOATING)}; plain = ${derivation(`plain-${name}`)}; }`,
  );
  const { realisations, pushed } = await cli.json([
    "push",
    "--realisations",
    "-f",
    file,
    "app",
    "plain",
  ]);
  expect(realisations).toBeGreaterThanOrEqual(2);
  const other = machine(server, [`substituters = ${server.url}`, "max-jobs = 0"]);
  const [built] = JSON.parse(await other.run("build", "--json", "--no-link", "-f", file, "app"));
  expect(pushed).toContain(built.outputs.out);
});

test("a push replaces an unchunked path whose narinfo says something else", async () => {
  const limited = await startServer({ settings: { max_ingest_size: "100kB" } });
  const honest = makePath("held", "the truth");
  await limited.add([makePath("held", new Uint8Array(200_000))]);
  const nix = new NixClient(NIX.system, scratch(), limited);
  await nix.register(honest);
  await narthex({ server: limited, nix }).run(["push", honest.storePath]);
  expect(await limited.settle()).toMatchObject({ unchunked: 0 });
  expect((await limited.narinfo(honest.hash)).NarHash).toBe(formatHash(honest.narinfo.narHash));
});

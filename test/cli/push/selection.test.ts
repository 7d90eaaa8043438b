import { chmodSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect } from "vitest";
import { mapConcurrently } from "../../../src/codec/concurrency.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { startBinaryCache } from "../../store/upstream/binary-cache.ts";
import { testBothNix, testNix } from "../../support/nix.ts";
import { makePath } from "../../support/paths.ts";
import { run } from "../../support/processes.ts";
import { startServer, startSharedServer } from "../../support/server.ts";
import { derivation } from "../builds.ts";
import { fill } from "../file-cache.ts";
import { startRelay } from "../relay.ts";
import { narthex } from "../run.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { team: { private: true } } } });
});

async function pusher(machine, paths, target = server) {
  const nix = machine(target);
  await fill(nix, paths);
  return { ...narthex({ server: target, nix }), nix };
}

const namesOf = (paths) => paths.map((path) => path.slice(44)).sort();

/** Six paths with equal content, two that need one each, and one that needs those. */
function family(name) {
  const leaves = Array.from({ length: 6 }, (_, n) => makePath(`${name}-leaf-${n}`, name));
  const middle = [0, 1].map((n) =>
    makePath(`${name}-mid-${n}`, { n: `${n}` }, { references: [leaves[n]] }),
  );
  const top = makePath(`${name}-top`, "top", { references: [...middle, ...leaves.slice(2)] });
  return { leaves, middle, top, all: [...leaves, ...middle, top] };
}

testBothNix("whatever Nix's own tools print can be pushed", async (machine) => {
  const nix = machine(server);
  const cli = narthex({ server, nix });
  const two = derivation("two", "echo a > $out; echo b > $dev", 'outputs = [ "out" "dev" ];');
  writeFileSync(join(cli.home, "default.nix"), two);
  const json = await nix.run("build", "--json", "-f", ".", "all");
  const { out, dev } = Object.assign({}, ...JSON.parse(json).map(({ outputs }) => outputs));
  const printed = async (program, ...args) =>
    (await run(program, args, { env: nix.env, cwd: cli.home })).stdout;
  for (const [link, path] of Object.entries({ a: out, b: dev, "a b.c": dev }))
    symlinkSync(path, join(cli.home, link));
  const forms = [
    [json, [out, dev]],
    ["a ./b\n", [out, dev]],
    ["a b.c\n", [dev]],
    [await nix.run("path-info", "-sSh", "--sigs", out, dev), [out, dev]],
    [
      await nix.run("path-info", "--json", ...(nix.isNewest ? ["--json-format", "2"] : []), dev),
      [dev],
    ],
    [await nix.run("eval", "--impure", "--expr", "map toString (import ./.).all"), [out, dev]],
    [await printed("nix-env", "-f", ".", "-qa", "--out-path"), [out, dev]],
    [await printed("nix-instantiate", "-A", "dev"), [dev]],
  ];
  await mapConcurrently(forms, async ([input, paths]) => {
    const { pushed } = await cli.json(["push", "--dry-run"], { input });
    expect([input, pushed.sort()]).toEqual([input, paths.sort()]);
  });
});

testBothNix("what cannot be pushed is named, and stops nothing else", async (machine) => {
  const seed = machine().isNewest;
  const [good, absent] = ["good", "absent"].map((name) => makePath(`${name}-${seed}`, name));
  const cli = await pusher(machine, [good]);
  const job = JSON.stringify({ attr: "job", error: "it does not evaluate" });
  const input = [absent.storePath, job, good.storePath].join("\n");
  const listed = await cli.attempt(["--json", "push", "", "./no-link", "-"], { input });
  const report = JSON.parse(listed.stdout);
  expect([listed.code, report.pushed]).toEqual([1, [good.storePath]]);
  expect(report.failed.map(({ path }) => path)).toEqual([
    "job",
    '""',
    "./no-link",
    absent.storePath,
  ]);

  const set = `{ bad = ${derivation("bad", "exit 1")}; fine = ${derivation(`fine-${seed}`)}; }`;
  writeFileSync(join(cli.home, "default.nix"), set);
  const { code, stdout, stderr } = await cli.attempt([
    "push",
    "-L",
    "-f",
    ".",
    "bad",
    "typo",
    "fine",
  ]);
  expect([code, stdout]).toEqual([1, expect.stringContaining("Pushed 1 path ")]);
  expect(stderr.match(/(?<=cannot push )\w+/g)).toEqual(["typo", "bad"]);
  expect(stderr.match(/^building '.*-bad.drv'/gm)).toHaveLength(1);
});

testNix("newest", "a path with a git content address fails alone, by name", async (machine) => {
  const sound = makePath("beside-git", "sound");
  const nix = machine(server, ["extra-experimental-features = git-hashing"]);
  await fill(nix, [sound]);
  writeFileSync(join(nix.folder, "file"), "git");
  const git = await nix.run("store", "add", "--mode", "git", "--hash-algo", "sha1", "file");
  const { stdout } = await narthex({ server, nix }).attempt([
    "--json",
    "push",
    git,
    sound.storePath,
  ]);
  expect(JSON.parse(stdout)).toMatchObject({
    pushed: [sound.storePath],
    failed: [{ path: git, reason: "git content addresses are not supported" }],
  });
});

testBothNix("small paths go many to a request, and are read by one Nix", async (machine) => {
  const { all, top } = family(`batch-${machine().isNewest}`);
  const cli = await pusher(machine, all);
  // It stands before the real Nix, and refuses to dump a single path.
  const real = `PATH='${cli.env.PATH ?? process.env.PATH}' exec nix "$@"`;
  const script = `#!/bin/sh\ncase "$*" in *dump-path*) exit 1 ;; esac\n${real}\n`;
  writeFileSync(join(cli.home, "nix"), script, { mode: 0o755 });
  const relay = await startRelay(server);
  const env = { ...relay.env, PATH: `${cli.home}:${cli.env.PATH ?? process.env.PATH}` };
  const report = await cli.json(["push", "--jobs", "1", top.storePath], { env });
  expect([report.pushed.length, report.pending]).toEqual([9, 0]);
  expect(relay.matching(/^PUT|batch/)).toHaveLength(1);
  await machine(server).pull(server.url, top);
});

testNix("system", "a corrupt path in a batch fails only with its referrers", async (machine) => {
  const { all, leaves, middle, top } = family("spoilt");
  const cli = await pusher(machine, all);
  chmodSync(cli.nix.store + leaves[0].storePath, 0o644);
  writeFileSync(cli.nix.store + leaves[0].storePath, "SPOILT");
  // As a server without the route does.
  const relay = await startRelay(server, ({ line }) => line.endsWith("batch") && 404);
  const { code, stdout } = await cli.attempt(["--json", "push", "-j2", top.storePath], relay);
  const { failed, pushed } = JSON.parse(stdout);
  const lost = [leaves[0], middle[0], top].map(({ storePath }) => storePath);
  expect([code, failed.map(({ path }) => path).sort(), pushed.length]).toEqual([1, lost.sort(), 6]);
});

testNix("system", "what an upstream has is skipped, unless it is asked for", async (machine) => {
  const upstream = await startBinaryCache();
  const library = makePath("theirs", "library", { key: upstream.key });
  const app = makePath("ours", "app", { references: [library] });
  upstream.hold(library);
  const upstreams = [upstream.as("redirect")];
  const own = await startServer({ settings: { caches: { main: { upstreams } } } });
  const cli = await pusher(machine, [library, app], own);
  const expected = { pushed: [app.storePath], upstream: [library.storePath] };
  expect(await cli.json(["push", "--dry-run", app.storePath])).toMatchObject(expected);
  expect(await own.keys("caches/main/")).toEqual([]);
  expect(await cli.json(["push", app.storePath])).toMatchObject(expected);
  expect(await own.keys("caches/main/paths/")).toHaveLength(1);
  await machine(own).pull(own.url, app);
  const all = await cli.json(["push", "--include-upstream", app.storePath]);
  expect(all.pushed).toEqual([library.storePath]);
});

testNix(
  "system",
  "filters leave paths out, and one that matches nothing says so",
  async (machine) => {
    const key = SecretKey.generate("cache.nixos.org-1");
    const glibc = makePath("glibc-2.40", "c", { key });
    const source = makePath("app-source", "s");
    const app = makePath("app-1", "a", { references: [glibc, source] });
    const cli = await pusher(machine, [glibc, source, app]);
    const plan = async (...flags) => {
      const { stdout, stderr } = await cli.run(["push", "--dry-run", ...flags, app.storePath]);
      return [namesOf(stdout.match(/^\/nix.*/gm)), stderr];
    };
    expect(await plan("--exclude", "*-source", "--exclude", "typo")).toEqual([
      ["app-1", "glibc-2.40"],
      expect.stringMatching(/--exclude typo matches no path.*--skip-signed-by cache.nixos.org-1/s),
    ]);
    expect(await plan("--no-closure")).toEqual([["app-1"], expect.not.stringContaining("hint")]);
    const impostor = String(SecretKey.generate(key.name).publicKey);
    expect(await plan("--skip-signed-by", impostor, "--exclude", "source")).toEqual([
      ["app-1", "glibc-2.40"],
      expect.stringContaining("--skip-signed-by cache.nixos.org-1 matches no path"),
    ]);
    const sent = await cli.json(["push", "--skip-signed-by", String(key.publicKey), app.storePath]);
    expect([namesOf(sent.pushed), sent.skipped]).toEqual([
      ["app-1", "app-source"],
      [glibc.storePath],
    ]);
    expect(await server.narinfo(glibc.hash)).toBeUndefined();
    await cli.run(["push", glibc.storePath]);
    await cli.run(["rm", "--referrers", glibc.storePath]);
    const again = await cli.json(["push", "--skip-signed-by", key.name, app.storePath]);
    expect(namesOf(again.pushed)).toEqual(["app-1", "glibc-2.40"]);
    for (const pattern of [`${source.storePath}/bin/tool`, `${source.hash}*`]) {
      const { skipped } = await cli.json([
        "push",
        "--dry-run",
        "--exclude",
        pattern,
        app.storePath,
      ]);
      expect(skipped).toEqual([source.storePath]);
    }
    for (const flags of [
      ["--exclude", "^a|b"],
      ["--no-closure", "--build-closure"],
    ]) {
      expect((await cli.attempt(["push", ...flags, app.storePath])).code).toBe(2);
    }
  },
);

testBothNix("Nix's output is passed on, and --build-closure adds the tools", async (machine) => {
  const cli = narthex({ server, nix: machine(server) });
  const app = derivation("made", `echo \${${derivation("tool")}}; echo made > $out`);
  const broken = derivation("broken", "echo first clue; echo second clue; exit 3");
  writeFileSync(join(cli.home, "default.nix"), `{ app = ${app}; broken = ${broken}; }`);
  const args = ["push", "--dry-run", "-f", "default.nix"];
  const { stdout, stderr } = await cli.run([...args, "-L", "--build-closure", "app"]);
  expect(stderr).toMatch(/^Would push to .*public.*building tool/s);
  expect(namesOf(stdout.match(/^\/nix.*/gm))).toEqual(["made", "made.drv", "tool", "tool.drv"]);
  const clues = /> first clue\n.*> second clue/;
  expect((await cli.attempt([...args, "broken"])).stderr).toMatch(clues);
  const asJson = await cli.attempt(["--json", ...args, "broken"]);
  expect(JSON.parse(asJson.stderr).error.message).toMatch(clues);
});

testNix(
  "system",
  "after `use team`, nothing goes to the public main unnoticed",
  async (machine) => {
    const path = makePath("confidential", "secret");
    const cli = await pusher(machine, [path]);
    await cli.run(["use", "team"]);
    const push = ["push", "--no-wait", path.storePath];
    const refused = await cli.atTerminal(["push", "-"], "n\n", `echo ${path.storePath} | `);
    expect([refused.code, refused.stdout]).toEqual([
      1,
      expect.stringContaining("Publish in main?"),
    ]);
    expect((await cli.atTerminal(["watch", "true"], "\n")).code).toBe(1);
    expect((await cli.atTerminal(["watch-store", "--once"], "\n")).code).toBe(1);
    const down = await startRelay(server, () => 401);
    const conf = `NIX_CONFIG='extra-substituters = ${down.env.NARTHEX_URL}/team' `;
    const blind = await cli.atTerminal(
      ["watch", "--url", down.env.NARTHEX_URL, "true"],
      "\n",
      conf,
    );
    expect([blind.code, blind.stdout]).toEqual([1, expect.stringContaining("may be public")]);
    expect(await server.narinfo(path.hash)).toBeUndefined();

    expect((await cli.attempt(["default", "taem"])).code).toBe(1);
    await cli.run(["default", "team"]);
    expect((await cli.run(push)).stderr).toBe(
      `Pushing to ${server.url}/team (the cache team, private)\n`,
    );
    expect(await server.narinfo(path.hash)).toBeUndefined();

    await cli.run(["default", "--unset"]);
    expect((await cli.atTerminal(push, "y\n")).code).toBe(0);
    expect(await server.narinfo(path.hash)).toBeDefined();
    expect((await cli.run(push)).stderr).toContain("warning: you use team");
    expect((await cli.run(["--cache", "main", ...push])).stderr).not.toContain("warning");
  },
);

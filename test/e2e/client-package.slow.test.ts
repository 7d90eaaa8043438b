import { cpSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { zstdCompressSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { MiB } from "../../src/codec/bytes.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { fill, writeFileCache } from "../cli/file-cache.ts";
import { HOST_ENV } from "../infra/serving.ts";
import { prose } from "../support/data.ts";
import { generation } from "../support/generations.ts";
import { testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { attempt, run } from "../support/processes.ts";
import { scratch } from "../support/programs.ts";
import { sourcesIn } from "../support/pulling.ts";
import { startSharedServer } from "../support/server.ts";

const prefix = scratch();
let server = {};
let installation = {};

/** The installed command, on the host's Node, which may have no zstd. */
function narthex(args, env = {}) {
  const login = { NARTHEX_URL: server.url, NARTHEX_TOKEN: server.token, XDG_CONFIG_HOME: prefix };
  return attempt(join(prefix, "bin/narthex"), args, { env: { ...HOST_ENV, ...login, ...env } });
}

beforeAll(async () => {
  server = await startSharedServer();
  // From a fresh clone, as the Action builds it.
  const clone = scratch();
  const isSource = (path) =>
    !/^\/(\.|node_modules|dist|test)/.test(path.slice(PROJECT_ROOT.length));
  cpSync(PROJECT_ROOT, clone, { recursive: true, filter: isSource });
  const options = { cwd: clone, env: HOST_ENV };
  await run("npm", ["run", "pack:client"], options);
  const tarball = readdirSync(clone).find((name) => /^narthex-client-.*\.tgz$/.test(name));
  const install = ["install", "--global", "--offline", "--prefix", prefix, `./${tarball}`];
  installation = await run("npm", install, options);
}, 600_000);

test("it is small, installs without a warning, and says where serve is", async () => {
  const files = readdirSync(prefix, { recursive: true }).map((name) =>
    statSync(join(prefix, name)),
  );
  expect(files.reduce((sum, { size }) => sum + size, 0)).toBeLessThan(10e6);
  expect(installation.stderr).not.toMatch(/warn/i);
  expect((await narthex(["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
  expect(await narthex(["serve"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("serve is in the package narthex"),
  });
});

test("whoami answers, warns of a wrong cache, and explains a refusal", async () => {
  const args = ["--cache", "nope", "whoami"];
  const [plain, { stdout }] = [await narthex(args), await narthex(["--json", "whoami"])];
  expect([plain.stdout, plain.stderr]).toEqual([
    expect.stringMatching(/Permissions +admin/),
    expect.stringContaining('"nope" does not exist'),
  ]);
  expect(JSON.parse(stdout)).toEqual(await server.api("GET", "/whoami"));
  const refused = await narthex(["--json", "whoami"], { NARTHEX_TOKEN: "stale" });
  expect([refused.code, JSON.parse(refused.stderr).error.code]).toEqual([1, "unauthenticated"]);
});

testNix("system", "it pulls, whole and as patches", async (machine) => {
  const generations = [1, 2].map((number) => generation("pulled", number));
  const nix = machine(server);
  const reports = [];
  for (const { all, top } of generations) {
    await server.add(all);
    reports.push(JSON.parse((await narthex(["--json", "pull", top.storePath], nix.env)).stdout));
  }
  expect(reports.map((report) => sourcesIn(report).program)).toEqual(["file", "patch"]);
  await nix.run("store", "verify", "--all");
});

testNix("system", "it pushes and imports paths of every size", async (machine) => {
  const trio = (name, options) => {
    const small = [1, 2].map((n) => makePath(`${name}-${n}`, `${name} ${n}`, options));
    return [...small, makePath(name, prose(5 * MiB, name), { ...options, references: small })];
  };
  const [own, others] = [
    trio("own"),
    trio("others", { compression: "zstd", encode: zstdCompressSync }),
  ];
  const nix = machine(server);
  await fill(nix, own);
  for (const args of [
    ["push", "-j1", own[2].storePath],
    ["import", writeFileCache(scratch(), others)],
  ]) {
    const { code, stderr } = await narthex(args, nix.env);
    expect(code, stderr).toBe(0);
  }
  const reader = machine(server);
  await reader.pull(server.url, own[2], others[2]);
  expect(hashOf(await reader.dump(others[2]))).toEqual(hashOf(others[2].nar));
  expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 0 });
  const { stdout } = await narthex(["cat", own[0].storePath]);
  expect(stdout).toBe("own 1");
});

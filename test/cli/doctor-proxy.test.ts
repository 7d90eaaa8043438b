import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished } from "vitest";
import { freePort } from "../bench/nginx.ts";
import { testNix } from "../support/nix.ts";
import { startSharedServer } from "../support/server.ts";
import { startDaemon } from "./daemon.ts";
import { ENTRY, narthex } from "./run.ts";

let server = {};

beforeAll(async () => {
  const caches = { main: { private: true }, team: { private: true } };
  server = await startSharedServer({ settings: { caches } });
});

async function startProxy(nix, env = {}) {
  const child = spawn(process.execPath, [ENTRY, "--json", "proxy", "--port", "0"], {
    env: { ...process.env, ...narthex({ server, nix, env }).env },
  });
  onTestFinished(() => child.kill("SIGKILL"));
  return JSON.parse((await once(child.stdout, "data"))[0]).url;
}

/** What doctor says of the proxy, with these substituters. */
async function finding(nix, ...substituters) {
  const NIX_CONFIG = `${nix.env.NIX_CONFIG}\nsubstituters = ${substituters.join(" ")}`;
  const cli = narthex({ server, nix, env: { NIX_CONFIG } });
  const { findings } = JSON.parse((await cli.attempt(["--json", "doctor"])).stdout);
  const { ok, detail } = findings.find(({ check }) => check === "proxy");
  return `${ok ? "ok" : "PROBLEM"}: ${detail}`;
}

testNix("newest", "doctor finds what keeps Nix from using the proxy", async (machine) => {
  const nix = machine(server);
  const [cache, team] = [server.url, `${server.url}/team`];
  const nobody = `http://127.0.0.1:${await freePort()}`;
  const [sound, other, expired, limited] = await Promise.all([
    startProxy(nix),
    startProxy(nix, { NARTHEX_URL: team }),
    startProxy(nix, { NARTHEX_TOKEN: await server.mint(["read:main"], { expiresAt: 1000 }) }),
    startProxy(nix, { NARTHEX_TOKEN: await server.mint(["read:team"]) }),
  ]);
  for (const [substituters, expected] of [
    [[cache, team], /^ok: none is listed/],
    [[cache, other], /^ok: none is listed.* is for .*\/team$/],
    [[cache, other, `${sound}/`], /^ok: .* stands in front/],
    [[nobody, cache], /^PROBLEM: .* does not answer/],
    [[expired, cache], /^PROBLEM: .* no token that the cache accepts/],
    [[limited, cache], /^PROBLEM: .* may not read/],
    [[sound], /^PROBLEM: .* no way on/],
    [[sound, `${cache}?priority=5`], /^PROBLEM: Nix asks the cache \(priority 5\) before/],
    [[`${sound}?priority=5`, `${cache}?priority=5`], /^ok: /],
    [[`${cache}?priority=5`, `${sound}?priority=5`], /^PROBLEM: /],
  ])
    expect(await finding(nix, ...substituters)).toMatch(expected);
});

testNix("system", "doctor says when the daemon would ignore the proxy", async (machine) => {
  const nix = machine(server);
  await startDaemon(nix, { trusted: false });
  const proxy = await startProxy(nix);
  expect(await finding(nix, proxy, server.url)).toMatch(/^PROBLEM: the daemon does not trust you/);
  writeFileSync(join(nix.folder, "nix.conf"), `trusted-substituters = ${proxy}\n`);
  expect(await finding(nix, proxy, server.url)).toMatch(/^ok: /);
});

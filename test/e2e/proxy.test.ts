import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../bench/nginx.ts";
import { ENTRY } from "../cli/run.ts";
import { noise } from "../support/data.ts";
import { generation } from "../support/generations.ts";
import { eventually } from "../support/harness.ts";
import { NIX } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { testWith } from "../support/programs.ts";
import { puller, tampering } from "../support/pulling.ts";
import { startSharedServer } from "../support/server.ts";

const [old, recent] = [1, 2].map((number) => generation("app", number));
/** More than the proxy holds in memory. */
const [large, larger] = [1, 2].map((number) => makePath(`large-${number}`, noise(12e6 + number)));
let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { main: { private: true } } } });
  await server.add([...old.all, ...recent.all, large, larger]);
});

/** A machine with the old generation, which lists a proxy and then the real cache. */
async function machine(version, alter = () => {}) {
  const [port, behind, direct] = [
    await freePort(),
    await tampering(server, alter),
    await tampering(server, () => {}),
  ];
  const url = `http://127.0.0.1:${port}`;
  const user = puller(server, version, [`substituters = ${direct.url} ${url}`], behind.env);
  await user.nix.register(...old.all);
  const start = async (env = {}, before = []) => {
    const [program, ...args] = [
      ...before,
      process.execPath,
      ENTRY,
      "proxy",
      "--port",
      String(port),
      "--idle",
      before.length ? "1s" : "1h",
    ];
    const child = spawn(program, args, { env: { ...process.env, ...user.cli.env, ...env } });
    onTestFinished(() => child.kill("SIGKILL"));
    await once(before.length ? child.stderr : child.stdout, "data");
    return child;
  };
  const narsOf = ({ lines }) => lines.filter((line) => /\/nar\/|patches|batch/.test(line));
  return {
    user,
    nix: user.nix,
    expectHas: user.expectHas,
    url,
    port,
    start,
    build: (...args) =>
      user.nix.run("build", "--no-link", ...args.map((each) => each.storePath ?? each)),
    throughProxy: () => narsOf(behind),
    direct: () => narsOf(direct),
  };
}

describe.each(Object.keys(NIX))("with the %s Nix", (version) => {
  test("a dry run downloads no NAR, and a restarted proxy then serves the build from patches", async () => {
    const { start, build, throughProxy, direct, expectHas } = await machine(version);
    const first = await start();
    await build("--dry-run", recent.top);
    expect(throughProxy()).toEqual([]);
    await once(first.kill() && first, "exit");

    await start();
    await build(recent.top);
    await expectHas(recent.all);
    expect([direct(), throughProxy().filter((line) => line.includes("/nar/"))]).toEqual([[], []]);
  });

  test("it runs for one command, and gives that command's exit code", async () => {
    const { lines, env } = await tampering(server, () => {});
    const user = puller(server, version, [], env);
    await user.nix.register(...old.all);
    await user.cli.run([
      "proxy",
      "--",
      user.nix.program,
      "build",
      "--no-link",
      recent.top.storePath,
    ]);
    await user.expectHas(recent.all);
    expect(lines.filter((line) => line.includes("/nar/"))).toEqual([]);
    expect((await user.cli.attempt(["proxy", "--", "sh", "-c", "exit 7"])).code).toBe(7);
  });

  test.for(["offline", "with an expired token"])(
    "%s, it leaves Nix to the real cache",
    async (fault) => {
      const { start, build, direct, expectHas } = await machine(version);
      await start(
        fault === "offline"
          ? { NARTHEX_URL: `http://127.0.0.1:${await freePort()}` }
          : { NARTHEX_TOKEN: await server.mint(["read:main"], { expiresAt: 1000 }) },
      );
      await build(recent.top);
      await expectHas(recent.all);
      expect(direct()).toHaveLength(4);
    },
  );

  test("killed in mid-download, it leaves the rest to the real cache", async () => {
    const stalling = (line) => (line.includes("/nar/") ? { stallAt: 11_000_000 } : undefined);
    const { start, build, nix, direct, expectHas } = await machine(version, stalling);
    const proxy = await start();
    const building = build(large);
    await eventually("Nix is in mid-NAR", () => existsSync(nix.store + large.storePath));
    proxy.kill("SIGKILL");
    await building;
    await expectHas([large]);
    expect(direct()).toHaveLength(1);
  });

  test("it serves two Nix commands at once, in two stores", async () => {
    const { start, build, url, direct, expectHas } = await machine(version);
    await start();
    const other = puller(server, version, [`substituters = ${url}`]);
    await Promise.all([
      build(recent.top),
      other.nix.run("build", "--no-link", recent.top.storePath, old.top.storePath),
    ]);
    await Promise.all([expectHas(recent.all), other.expectHas([...old.all, ...recent.all])]);
    expect(direct()).toEqual([]);
  });
});

test("a patch that is corrupt gives way to the whole NAR, without Nix hearing of it", async () => {
  const corrupting = (line, body) =>
    line.includes("/patches/") && body.length > 0 ? Buffer.from(body).fill(7, 130, 140) : undefined;
  const { start, build, direct, expectHas } = await machine("newest", corrupting);
  await start();
  await build(recent.top);
  await expectHas(recent.all);
  expect(direct()).toEqual([]);
});

test.for(["sound", "changed"])(
  "a large NAR arrives from a %s base, with no other substituter",
  async (state) => {
    const { lines, env } = await tampering(server, () => {});
    const user = puller(server, "newest", [], env);
    await user.nix.register(large);
    if (state === "changed")
      writeFileSync(user.nix.store + large.storePath, "harm", { flag: "r+" });
    await user.cli.run(["proxy", "--", user.nix.program, "build", "--no-link", larger.storePath]);
    await user.expectHas([larger]);
    expect(lines.filter((line) => /\/nar\/\S*$/.test(line))).toHaveLength(
      state === "changed" ? 1 : 0,
    );
  },
);

test("it refuses whatever a browser could have been made to send, and all uploads", async () => {
  const { start, url } = await machine("newest");
  await start();
  const statusOf = async (options, path = `${recent.top.hash}.narinfo`) => {
    const [answer] = await once(get(`${url}/${path}`, options), "response");
    return answer.resume().statusCode;
  };
  expect(await statusOf({})).toBe(200);
  for (const headers of [
    { Host: "rebound.example" },
    { Origin: "https://example.org" },
    { "Sec-Fetch-Site": "cross-site" },
  ])
    expect(await statusOf({ headers })).toBe(403);
  expect(await statusOf({ method: "PUT" })).toBe(405);
  expect(await statusOf({ path: "/nar/upstream/../../api/v1/tokens" })).toBe(404);
});

testWith(
  ["systemd-socket-activate"],
  "it takes its socket from systemd, and exits when idle",
  async () => {
    const { start, build, port, user, direct } = await machine("newest");
    const passed = Object.keys(user.cli.env).filter((name) => user.cli.env[name] !== undefined);
    const activator = [
      "systemd-socket-activate",
      "-l",
      `127.0.0.1:${port}`,
      ...passed.map((name) => `--setenv=${name}`),
    ];
    const exited = once(await start({}, activator), "exit");
    await build(recent.top);
    expect([direct(), await exited]).toEqual([[], [0, null]]);
  },
);

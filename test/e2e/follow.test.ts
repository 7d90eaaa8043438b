import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { ENTRY } from "../cli/run.ts";
import { generation } from "../support/generations.ts";
import { eventually } from "../support/harness.ts";
import { NIX } from "../support/nix-client.ts";
import { puller, tampering } from "../support/pulling.ts";
import { startSharedServer } from "../support/server.ts";

const [first, second, third] = [1, 2, 3].map((number) => generation("app", number).top);
let server = {};

beforeAll(async () => {
  server = await startSharedServer();
  await server.add([1, 2, 3].flatMap((number) => generation("app", number).all));
});

/** A machine that follows a pin of its own, and logs what it activates. */
function follower(pin, { version = "newest", activate = "true", flags = [] } = {}) {
  const user = puller(server, version);
  const [profile, log] = ["profiles/app", "activated"].map((name) => join(user.nix.folder, name));
  const args = [
    "follow",
    pin,
    "--profile",
    profile,
    "--activate",
    `echo $NARTHEX_PATH >> ${log}; ${activate}`,
    ...flags,
  ];
  return {
    user,
    profile,
    args,
    move: ({ hash }) => server.api("PUT", `/caches/main/pins/${pin}`, { path: hash }),
    once: (more = [], options = {}) => user.cli.attempt([...args, "--once", ...more], options),
    activated: () => (existsSync(log) ? readFileSync(log, "utf8").match(/\d$/gm).join("") : ""),
    generations: () => readdirSync(dirname(profile)).sort(),
    at: () => readlinkSync(join(dirname(profile), readlinkSync(profile))),
  };
}

test.for(Object.keys(NIX))(
  "it catches up, and goes back from a target that fails its check: %s Nix",
  async (version) => {
    const flags = ["--check", `[ $NARTHEX_PATH != ${second.storePath} ]`];
    const { move, once, activated, at, generations } = follower(`check-${version}`, {
      version,
      flags,
    });
    await move(first);
    expect(await once()).toMatchObject({ code: 0, stdout: `Switched to ${first.storePath}\n` });
    expect(await once()).toMatchObject({ code: 0, stdout: `At ${first.storePath}\n` });

    await move(second);
    expect(await once()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("the check failed"),
    });
    expect(await once()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("not tried again"),
    });
    expect([activated(), at(), generations()]).toEqual([
      "121",
      first.storePath,
      ["app", "app-1-link"],
    ]);
    await once(["--retry"]);

    await move(third);
    expect((await once()).code).toBe(0);
    expect([activated(), at()]).toEqual(["121213", third.storePath]);
  },
);

test.for([
  ["fails", "exit 3", [], "it exited with 3"],
  ["hangs", "sleep 600", ["--timeout", "1s"], "it took too long"],
])("a first activation that %s leaves no profile", async ([pin, activate, flags, reason]) => {
  const { move, once, generations } = follower(pin, { activate, flags });
  await move(first);
  expect((await once()).stdout).toContain(
    `activation failed: ${reason}; there was nothing to go back to`,
  );
  expect(generations()).toEqual([]);
});

test("an unreachable cache or a missing pin changes nothing, and a look costs one read", async () => {
  const { move, once, at, activated } = follower("quiet");
  expect((await once()).stderr).toContain('there is no pin named "quiet"');
  await move(first);
  await once();
  await server.settle();
  await server.tally();
  await once();
  const { calls } = await server.tally();
  expect(calls.filter(({ key }) => /pins/.test(key))).toEqual([
    { operation: "get", key: "caches/main/pins/quiet" },
  ]);
  await move(second);
  const { env } = await tampering(server, () => 403);
  expect((await once([], { env })).code).toBe(1);
  expect([at(), activated()]).toEqual([first.storePath, "1"]);
});

test.for([
  ["succeeds", "true", second, "12"],
  ["fails", "false", first, "121"],
])("it survives being killed by an activation that then %s", async ([pin, ending, result, log]) => {
  // The wrapper's parent is the follower, until that has been killed.
  const activate = `[ $NARTHEX_PATH = ${first.storePath} ] || { kill -9 $(ps -o ppid= -p $PPID); sleep 1; ${ending}; }`;
  const { move, once, at, activated } = follower(`restart-${pin}`, { activate });
  await move(first);
  await once();
  await move(second);
  expect((await once()).stdout).toBe("");
  await once();
  expect([at(), activated()]).toEqual([result.storePath, log]);
});

test("it keeps following, and a second follower of the profile is refused", async () => {
  const {
    user,
    args,
    move,
    activated,
    once: lookOnce,
  } = follower("prod", { flags: ["--interval", "1s"] });
  const child = spawn(process.execPath, [ENTRY, ...args], {
    env: { ...process.env, ...user.cli.env },
  });
  onTestFinished(() => child.kill());
  await once(child.stderr, "data");
  expect((await lookOnce()).stderr).toContain("already follows");
  for (const [target, log] of [
    [first, "1"],
    [third, "13"],
  ]) {
    await move(target);
    await eventually("it has switched", () => activated() === log);
  }
});

test("it goes back although the old generation was collected during the switch", async () => {
  const collecting = `rm "$NARTHEX_PROFILE-1-link"; nix-store --gc; [ $NARTHEX_PATH = ${first.storePath} ]`;
  const { user, move, once, at, generations } = follower("collected", { version: "system" });
  await move(first);
  await once();
  await move(second);
  expect((await once(["--check", collecting])).stdout).toContain(`went back to ${first.path}`);
  expect([at(), generations()]).toEqual([first.storePath, ["app", "app-3-link"]]);
  await user.expectHas([first]);
});

test("it undoes no switch of someone else's, and deletes no generation that it did not make", async () => {
  const { move, once, at, activated, generations } = follower("meddled");
  const switchTo = (number) => `ln -sfn app-${number}-link "$NARTHEX_PROFILE"; false`;
  for (const target of [first, second]) await move(target).then(() => once());
  await move(third);
  expect((await once(["--check", switchTo(1)])).stdout).toContain("someone else has switched");
  expect([at(), activated()]).toEqual([first.storePath, "123"]);
  await once(["--retry", "--check", "false"]);
  expect(generations()).toContain("app-3-link");
});

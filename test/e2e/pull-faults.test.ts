import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { ENTRY } from "../cli/run.ts";
import { generation } from "../support/generations.ts";
import { eventually } from "../support/harness.ts";
import { puller, sourcesIn, tampering } from "../support/pulling.ts";
import { startSharedServer } from "../support/server.ts";

const [old, recent] = [1, 2].map((number) => generation("app", number));
let server = {};

beforeAll(async () => {
  server = await startSharedServer();
  await server.add([...old.all, ...recent.all]);
});

async function updating(alter) {
  const relay = await tampering(server, alter);
  const user = puller(server, "newest", [], relay.env);
  await user.nix.register(...old.all);
  return { user, lines: relay.lines };
}

const isPatch = (line, body) => /\/patches\/|batch/.test(line) && body.length > 0;
const flipped = (body, at) => body.with(at, body.at(at) ^ 1);

test.for([
  [
    "patches that are cut",
    (line, body) => (isPatch(line, body) ? body.subarray(0, 130) : undefined),
  ],
  [
    "patches that are corrupt",
    (line, body) => (isPatch(line, body) ? Buffer.from(body).fill(7, 130, 140) : undefined),
  ],
  [
    "a link that drops in each patch",
    (line, body) => (isPatch(line, body) ? { cutAt: 100 } : undefined),
  ],
  ["a server that fails at patches", (line, body) => (isPatch(line, body) ? 500 : undefined)],
  ["an older server", (line) => (/manifests|patches|pull/.test(line) ? 404 : undefined)],
])("with %s, the paths arrive whole", async ([, alter]) => {
  const { user } = await updating(alter);
  expect(sourcesIn(await user.pull(recent.top))).toMatchObject({
    program: "file",
    library: "file",
  });
  await user.expectHas(recent.all);
});

test("a manifest that is corrupt teaches nothing", async () => {
  const { user } = await updating((line, body) =>
    /manifests/.test(line) ? body.subarray(0, 50) : undefined,
  );
  await user.pull(recent.top);
  await user.expectHas(recent.all);
});

test("a whole download that keeps dropping is resumed", async () => {
  const { user, lines } = await updating((line, body) =>
    line.includes("/nar/") && body.length > 400_000 ? { cutAt: 300_000 } : undefined,
  );
  await user.pull("--no-patches", recent.top);
  await user.expectHas(recent.all);
  expect(lines.filter((line) => / bytes=[1-9]/.test(line)).length).toBeGreaterThan(2);
});

test("a whole download that is corrupt is an error, and never a path", async () => {
  const { user } = await updating((line, body) =>
    line.includes("/nar/") ? flipped(body, 9000) : undefined,
  );
  const { code, stderr } = await user.cli.attempt(["pull", "--no-patches", recent.top.storePath]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`cannot download ${recent.program.path}`),
  ]);
  expect(await user.nix.run("path-info", "--all")).not.toContain(recent.program.path);
});

test("a base that Nix's collector takes before it is needed gives way to the whole download", async () => {
  const { user } = await updating(async (line, body) => {
    if (line.includes("/patches/") && body.length > 0)
      await user.nix.nixStore(["--delete", old.top.storePath, old.program.storePath]);
  });
  expect(sourcesIn(await user.pull(recent.top))).toMatchObject({ program: "file" });
  await user.expectHas(recent.all);
});

test("Nix's collector takes nothing that a pull has brought or relies on, and Ctrl-C leaves a valid store", async () => {
  let stalls = true;
  const { user, lines } = await updating((line) =>
    stalls && line.includes("/nar/") ? { stallAt: 700_000 } : undefined,
  );
  const args = [ENTRY, "pull", "--no-patches", recent.top.storePath];
  const child = spawn(process.execPath, args, {
    env: { ...process.env, ...user.cli.env },
    detached: true,
    stdio: "ignore",
  });
  await eventually("it is in mid-NAR", () => existsSync(user.nix.store + recent.program.storePath));
  await user.nix.nixStore(["--gc"]);
  await user.expectHas([recent.library]);
  process.kill(-child.pid, "SIGINT");
  await once(child, "exit");
  await user.nix.run("store", "verify", "--all", "--no-trust");

  stalls = false;
  lines.length = 0;
  expect(sourcesIn(await user.pull(recent.top))).not.toHaveProperty("library");
  await user.expectHas(recent.all);
});

test("two pulls at once into one store both succeed", async () => {
  const { user } = await updating(() => {});
  await Promise.all([user.pull(recent.top), user.pull(recent.top)]);
  await user.expectHas(recent.all);
});

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect } from "vitest";
import { testBothNix, testNix } from "../support/nix.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { attempt } from "../support/processes.ts";
import { scratch, testWith } from "../support/programs.ts";
import { startSharedServer } from "../support/server.ts";
import { derivation, FLOATING, withLibrary } from "./builds.ts";
import { startDaemon } from "./daemon.ts";
import { startRelay } from "./relay.ts";
import { ENTRY, narthex } from "./run.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer();
});

const building = (expression) => ["--", "nix", "build", "--no-link", "--expr", expression];

testBothNix("what was built is pushed, even if the command then fails", async (machine) => {
  const nix = machine(server);
  const name = `watched-${nix.isNewest}`;
  const failing = derivation("failing", `echo \${${withLibrary(name)}}; exit 1`);
  const cli = narthex({ server, nix });
  const { code, stdout } = await cli.attempt(["--json", "watch", "--logs", ...building(failing)]);
  const report = JSON.parse(stdout);
  expect(code).toBe((await nix.attempt(...building(failing).slice(2))).code);
  expect(report).toMatchObject({ exitCode: code, logs: 2, pending: 0, failed: [] });
  expect(report.pushed.map((path) => path.slice(44)).sort()).toEqual([name, `${name}-lib`]);
  await machine(server).pull(server.url, ...report.pushed);
});

testNix(
  "system",
  "paths go while the command runs, and the user's hook still does",
  async (machine) => {
    const nix = machine(server);
    const [hook, seen] = ["hook", "seen"].map((name) => join(nix.folder, name));
    writeFileSync(hook, `#!/bin/sh\necho $DRV_PATH > ${seen}\n`, { mode: 0o755 });
    nix.env.NIX_CONFIG += `\npost-build-hook = ${hook}`;
    const relay = await startRelay(server, ({ line }) => {
      if (/^PUT .*narinfo$/.test(line)) writeFileSync(join(nix.folder, "committing"), "");
    });
    const script =
      'nix build --no-link --expr "$1" && timeout 150 sh -c "until [ -e committing ]; do sleep 0.1; done" && echo over';
    const args = ["watch", "--", "sh", "-c", script, "sh", derivation("early")];
    const { stdout, stderr } = await narthex({ server, nix }).run(args, relay);
    expect([stdout, stderr]).toEqual(["over\n", expect.stringContaining("Pushed 1 path ")]);
    expect(readFileSync(seen, "utf8")).toMatch(/-early.drv\n$/);
  },
);

testNix("system", "a server that refuses does not stop the build", async (machine) => {
  const nix = machine(server);
  const cli = narthex({ server, nix, env: { NARTHEX_TOKEN: "nonsense" } });
  const { code, stderr } = await cli.attempt(["watch", ...building(derivation("unpushed"))]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("cannot push: the token")]);
  expect(await nix.run("path-info", "--all")).toMatch(/-unpushed$/m);
});

testNix("system", "every output is pushed, content-addressed or not", async (machine) => {
  const script = "echo one > $out; echo two > $dev";
  const outputs = 'outputs = [ "out" "dev" ];';
  const both = [
    derivation("split", script, outputs),
    derivation("floating", script, outputs + FLOATING),
  ];
  const top = derivation("top", `echo \${${both[0]}} \${${both[1]}} > $out`);
  const { pushed } = await narthex({ server, nix: machine(server) }).json([
    "watch",
    ...building(top),
  ]);
  const names = pushed.map((path) => path.slice(44)).sort();
  expect(names).toEqual(["floating", "floating-dev", "split", "split-dev", "top"]);
});

testNix("system", "exit codes are the shell's", async (machine) => {
  const cli = narthex({ server, nix: machine(server) });
  const codeOf = async (...command) => (await cli.attempt(["watch", "--", ...command])).code;
  expect(await codeOf("sh", "-c", "exit 42", "--json")).toBe(42);
  expect(await codeOf("sh", "-c", "kill -TERM $PPID; exec sleep 60")).toBe(143);
  expect(await codeOf("./no-such-program")).toBe(127);
});

testBothNix("a daemon that would ignore the hook is named as the cause", async (machine) => {
  const nix = machine(server);
  await startDaemon(nix, { trusted: false });
  const { code, stdout, stderr } = await narthex({ server, nix }).attempt([
    "watch",
    "--",
    "echo",
    "ran",
  ]);
  expect([code, stdout]).toEqual([1, "ran\n"]);
  expect(stderr).toContain("it will ignore the post-build hook");
});

for (const [label, hidden, code] of [
  ["system", ["tmp"], 0],
  ["newest", ["tmp", "cache"], 1],
]) {
  const name = `a build succeeds although the daemon cannot see our ${hidden.join(" or ")} folder`;
  testWith([NIX[label], "bwrap"], name, async () => {
    const nix = new NixClient(NIX[label], scratch(), server);
    await startDaemon(nix, { trusted: true });
    const cli = narthex({ server, nix, env: { TMPDIR: join(nix.folder, "tmp") } });
    const mounts = hidden.flatMap((folder) => ["--tmpfs", join(nix.folder, folder)]);
    const watch = [process.execPath, ENTRY, "--json", "watch", ...building(derivation("unseen"))];
    const result = await attempt("bwrap", ["--dev-bind", "/", "/", ...mounts, ...watch], cli);
    expect([result.code, result.stderr.includes("Set TMPDIR")]).toEqual([code, code === 1]);
    expect(JSON.parse(result.stdout)).toMatchObject({
      exitCode: 0,
      pushed: code === 0 ? [expect.stringMatching(/-unseen$/)] : [],
    });
  });
}

testNix("system", "a daemon that trusts the user runs the hook", async (machine) => {
  const nix = machine(server);
  await startDaemon(nix, { trusted: true });
  const { pushed } = await narthex({ server, nix }).json([
    "watch",
    ...building(derivation("by-daemon")),
  ]);
  expect(pushed).toEqual([expect.stringMatching(/-by-daemon$/)]);
});

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { run } from "../support/processes.ts";
import { startServer } from "../support/server.ts";
import { action, runAction, startGitHub, step } from "./github.ts";

/** Reads as a command and as a query, unless it is kept as text. */
const AUDIENCE = "a&b=c $(touch spoiled) '\"";

async function trustGitHub() {
  const { issuer, jobOf } = await startGitHub();
  const rule = { claims: { repository: "acme/app" }, permissions: ["read:*", "write:*"] };
  return {
    oidc: [{ issuer, audience: AUDIENCE, rules: [rule] }],
    jobOf: (repository) => jobOf({ repository }),
  };
}

test("every input reaches the script through the environment alone", () => {
  expect(action.runs.steps).toHaveLength(1);
  expect(step.run).not.toContain("${{");
  expect(Object.values(step.env)).toEqual(
    Object.keys(action.inputs).map((name) => `\${{ inputs.${name} }}`),
  );
});

testNix(
  "newest",
  "a job logs in by OIDC, substitutes from a private cache and pushes",
  async (machine) => {
    const { oidc, jobOf } = await trustGitHub();
    const server = await startServer({ settings: { oidc, caches: { team: { private: true } } } });
    const [cached, local] = [makePath("cached", { a: "1" }), makePath("local", { b: "2" })];
    await server.add([cached], { base: "/team" });
    const nix = machine();
    await nix.register(local);
    writeFileSync(
      join(nix.folder, "default.nix"),
      `derivation { name = "built"; system = builtins.currentSystem; builder = "/bin/sh";
      args = [ "-c" "echo \${builtins.storePath "${cached.storePath}"} > $out" ]; }`,
    );

    const script = "nix build --impure --file default.nix --no-link -v --print-out-paths > built";
    const inputs = { url: `${server.url}/team`, audience: AUDIENCE, run: script, proxy: "true" };
    const { code, log, later } = await runAction(
      nix,
      { ...inputs, paths: `${local.storePath}\n` },
      jobOf("acme/app"),
    );
    expect(code, log).toBe(0);
    // The cache has a path in its URL, and the proxy has none.
    expect(log).toMatch(/-cached' from 'http:\/\/127\.0\.0\.1:\d+'/);
    expect(later.NIX_CONFIG.match(/extra-substituters.*/g)).toEqual([
      `extra-substituters = ${server.url}/team`,
    ]);
    const built = readFileSync(join(nix.folder, "built"), "utf8").trim();
    await machine(server).pull(`${server.url}/team`, built, local);

    expect(log.match(/.*eyJ.*/g)).toEqual([`::add-mask::${later.NARTHEX_TOKEN}`]);
    expect(existsSync(join(nix.folder, "spoiled"))).toBe(false);
    const { stdout } = await run("narthex", ["whoami", "--json"], { env: later });
    expect(JSON.parse(stdout).caches.team).toEqual(["read", "write"]);
  },
);

testNix("system", "a job that cannot log in fails, unless it only substitutes", async (machine) => {
  const { oidc, jobOf } = await trustGitHub();
  const server = await startServer({ settings: { oidc } });
  const cached = makePath("cached", { a: "1" });
  await server.add([cached]);
  const inputs = { url: server.url, audience: AUDIENCE };
  const nix = machine();

  for (const [changes, job, message] of [
    [{}, {}, "id-token: write"],
    [{}, jobOf("other/app"), "no OIDC rule matches"],
    [{ push: "yes" }, {}, "push must be true or false"],
    [{ proxy: "yes" }, {}, "proxy must be true or false"],
  ]) {
    const refused = await runAction(nix, { ...inputs, ...changes }, job);
    expect(refused).toMatchObject({ code: 1, log: expect.stringContaining(message) });
  }

  const reader = await runAction(nix, { ...inputs, push: "false", paths: "/not/pushed" });
  expect(reader.code, reader.log).toBe(0);
  await run("nix-store", ["--realise", cached.storePath], { env: reader.later });

  const failing = await runAction(nix, { ...inputs, token: server.token, run: "exit 7" });
  expect(failing.code, failing.log).toBe(7);
});

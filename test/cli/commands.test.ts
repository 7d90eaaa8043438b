import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { printable } from "../../src/cli/output.ts";
import { startIssuer } from "../support/issuer.ts";
import { makePath } from "../support/paths.ts";
import { run } from "../support/processes.ts";
import { testWith } from "../support/programs.ts";
import { startServer, startSharedServer } from "../support/server.ts";
import { listen } from "./relay.ts";
import { ENTRY, narthex } from "./run.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { team: { private: true } } } });
});

test("a login is private, names the default cache, and goes to no other server", async () => {
  const cli = narthex();
  expect((await cli.attempt(["login", server.url], { input: "wrong" })).code).toBe(1);
  expect(await cli.attempt(["whoami"])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^narthex: no server/),
  });

  const { file } = await cli.json(["login", `${server.url}/team`], {
    input: `${server.token}\r\n`,
  });
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect((await cli.json(["use", "--dry-run"])).url).toBe(`${server.url}/team`);

  const sent = [];
  const other = await listen((request, response) => {
    sent.push(request.headers.authorization);
    response.writeHead(400, { "Narthex-Error": "invalid" }).end("\x1b]0;title\x07no\x1b[2J");
  });
  expect((await cli.attempt(["--url", other, "whoami"])).stderr).toBe("narthex: no\n");
  expect(sent).toEqual([undefined]);

  await cli.run(["logout"]);
  expect((await cli.json(["whoami"])).identities).toEqual([]);
});

test("others' text cannot steer the terminal", () => {
  expect(printable("a\x1b[31mb\rc\x9b2Jd\u202ee\té\n")).toBe("abcde\té\n");
});

test("misuse exits with 2, and a reader that has left is no error", async () => {
  const cli = narthex({ server });
  expect(await cli.attempt(["pin", "add"])).toMatchObject({
    code: 2,
    stderr: "narthex: missing required argument 'name'\n",
  });
  const child = spawn(process.execPath, [ENTRY, "--help"]);
  child.stdout.destroy();
  const [said, [code]] = await Promise.all([child.stderr.toArray(), once(child, "exit")]);
  expect([said, code]).toEqual([[], 0]);
});

test("a token is created, listed and revoked", async () => {
  const cli = narthex({ server });
  const { stdout } = await cli.run(["token", "create", "ci", "read:team", "--expires", "1h"]);
  const token = stdout.trim();
  expect(await server.status("/team/nix-cache-info", { token })).toBe(200);
  const [{ id, expiresAt }] = await cli.json(["token", "list"]);
  expect(Date.parse(expiresAt) - (await server.now())).toBeLessThanOrEqual(3_600_000);
  await cli.run(["token", "revoke", id]);
  const refused = await cli.attempt(["--json", "--token", token, "whoami"]);
  expect(JSON.parse(refused.stderr).error.code).toBe("unauthenticated");
});

testWith(["curl"], "a token minted offline works, as S3 credentials too", async () => {
  const cli = narthex({ env: { NARTHEX_TOKEN_SECRET: server.tokenSecret } });
  const { token } = await cli.json(["token", "create", "--offline", "me", "read:team"]);
  const { stdout } = await cli.run(["--token", token, "token", "s3"]);
  const curl = `curl -fsS --aws-sigv4 aws:amz:auto:s3 -u "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" ${server.url}/team/nix-cache-info`;
  expect((await run("sh", ["-c", stdout + curl])).stdout).toContain("StoreDir");
});

test("an OIDC token is exchanged", async () => {
  const issuer = await startIssuer();
  const rules = [{ claims: { repository: "a/b" }, permissions: ["write:main"] }];
  const own = await startServer({
    settings: { oidc: [{ issuer: issuer.url, audience: "narthex", rules }] },
  });
  const input = await issuer.sign({ repository: "a/b" });
  const { stdout } = await narthex().run(["--url", own.url, "token", "exchange"], { input });
  expect((await own.upload(makePath("by-ci", "x"), { token: stdout.trim() })).status).toBe(200);
});

testWith(["nix"], "keys are Nix's", async () => {
  const cli = narthex({ server });
  const { stdout: input } = await cli.run(["key", "generate", "mine-1"]);
  const convert = [
    "--extra-experimental-features",
    "nix-command",
    "key",
    "convert-secret-to-public",
  ];
  const { stdout } = await run("nix", convert, { input: input.trim() });
  expect(await cli.json(["key", "public"], { input })).toEqual({ publicKey: stdout.trim() });
  expect(await cli.json(["key", "public"])).toEqual({ publicKey: server.publicKey });
});

test("a pin holds a path until it is removed, and gc frees what rm left", async () => {
  const cli = narthex({ server });
  const library = makePath("library", "some content");
  const app = makePath("app", "other content", { references: [library] });
  await server.add([library, app]);
  await cli.run(["pin", "add", "release", app.storePath]);
  expect((await cli.run(["pin", "list"])).stdout).toContain(`release  ${app.storePath}`);
  expect((await cli.attempt(["rm", "--referrers", library.hash])).stderr).toContain("pinned");
  await cli.run(["pin", "remove", "release"]);
  const input = `\ufeff${library.storePath}\r\n${app.hash}\r\n`;
  expect((await cli.run(["rm", "--dry-run", "-"], { input })).stdout).toBe(
    `Would delete ${app.storePath}\nWould delete ${library.storePath}\n`,
  );
  expect(await cli.attempt(["rm"], { input })).toMatchObject({ code: 2 });
  expect(await cli.json(["rm", library.hash, app.storePath])).toEqual({
    deleted: [app.storePath, library.storePath],
    restorableUntil: expect.any(String),
  });

  expect((await cli.run(["gc", "--dry-run", "--grace", "0"])).stdout).toMatch(
    /would free.*NARs +2/s,
  );
  expect(await server.keys("caches/main/nars/")).toHaveLength(2);
  expect((await cli.json(["gc", "--grace", "0"])).removed.nars).toBe(2);
});

test("a pin keeps its last targets, and `write` alone cannot make them fewer", async () => {
  const cli = narthex({ server });
  const [old, recent] = ["old", "recent"].map((name) => makePath(name, name));
  await server.add([old, recent]);
  const token = await server.mint(["write:main"]);
  const pin = (path, ...flags) =>
    cli.attempt(["--token", token, "pin", "add", "app", path.hash, ...flags]);
  expect((await pin(old, "--keep", "101")).stderr).toContain("from 1 to 100");
  await pin(old, "--keep", "2");
  expect((await pin(recent)).stdout).toContain("keeps its last 2 targets");
  expect((await pin(recent, "--keep", "1")).stderr).toContain("needs the permission to delete");
  expect((await cli.run(["pin", "list"])).stdout).toMatch(/-recent .* 2\n +\S+-old /);
  expect((await cli.attempt(["rm", old.hash])).stderr).toContain('pinned as "app"');
  await cli.run(["pin", "remove", "app"]);
  await cli.run(["rm", old.hash, recent.hash]);
});

test("verify fails on damage, and status gives the reasons", async () => {
  const cli = narthex({ server });
  const lost = makePath("lost", "content");
  const liar = makePath("liar", "", { nar: new Uint8Array(64) });
  await server.add([lost, liar], { base: "/team" });
  expect((await cli.run(["verify", "--deep"])).stdout).toContain("1 path, and found 0 problems");
  await (await server.bucket()).delete(await server.keys("caches/team/nars/"));
  expect(await cli.attempt(["verify"])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(lost.path),
  });
  const { reports } = await server.api("GET", "/caches/team/reports/rejected");
  const { stdout } = await cli.run(["status"]);
  expect(stdout).toContain(`${liar.storePath} is rejected in team:\n  ${reports[0].reason}`);
});

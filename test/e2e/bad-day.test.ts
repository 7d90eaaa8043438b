import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { DAY } from "../../src/codec/clock.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { noise } from "../support/data.ts";
import { startIssuer } from "../support/issuer.ts";
import { NIX } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { run as runProgram } from "../support/processes.ts";
import { PROMTOOL, testWith } from "../support/programs.ts";
import { eventually, startServer } from "../support/server.ts";
import { failedWith, succeeded, teamOf } from "../support/team.ts";

const library = makePath("library-1", { lib: noise(700_000, "library") });
const app = makePath("app-1", "app", { references: [library] });
const story = (name, body, programs = []) =>
  testWith([...Object.values(NIX), ...programs], name, body);

story("a CI token leaked", async () => {
  const issuer = await startIssuer();
  const rules = [{ claims: { repository: "acme/app" }, permissions: ["read:main", "write:main"] }];
  const server = await startServer({
    settings: { oidc: [{ issuer: issuer.url, audience: "narthex", rules }] },
  });
  const { as, run, json, token, push, expectPulled } = teamOf(server);
  const job = { repository: "acme/app", run_id: "42", sha: "c0ffee" };
  const ci = (await as(await issuer.sign(job))("token exchange")).stdout.trim();
  const leaked = await token("deploy", "read:main", "write:main");
  const [planted, rebuilt] = ["evil", "sound"].map((content) => makePath("tool-1", content));
  const victim = makePath("victim-1", "victim", { references: [planted] });

  await push("main", [library, app], { token: ci });
  await as(ci)(`pin add prod ${app.storePath}`);
  await push("main", [planted], { token: leaked.token, version: "system" });
  await server.add([library], { token: leaked.token });
  await push("main", [planted, victim], { token: ci });
  await as(leaked.token)(`pin add prod ${planted.storePath}`);
  const id = `sha256:${"0".repeat(64)}!out`;
  const realisation = { id, outPath: app.path, signatures: [], dependentRealisations: {} };
  await server.bytes(`/realisations/${id}.doi`, {
    method: "PUT",
    json: realisation,
    token: leaked.token,
  });

  const deeds = async (by) =>
    (await json(`audit --by ${by} --since 7d`)).entries.map(
      ({ action, subject }) => `${action} ${subject}`,
    );
  expect(await deeds(leaked.id)).toEqual([
    `push ${planted.storePath}`,
    "pin prod",
    `realisation realisations/${id}.doi`,
  ]);
  expect((await json("audit --by acme/app")).entries[0]).toMatchObject({
    subject: library.storePath,
    by: { name: "a-workflow", repository: "acme/app", run: "42", commit: "c0ffee" },
  });
  for (const route of ["pins/prod", `paths/${app.hash}`, "audit/paths"]) {
    const answer = await server.fetch(`/api/v1/caches/main/${route}`, { token: null });
    expect(await answer.text()).not.toMatch(/deploy|acme/);
  }

  await run(`token revoke ${leaked.id}`);
  expect(await as(leaked.token)("whoami")).toMatchObject(failedWith(/revoked/));
  expect(server.logs.findLast((line) => line.includes("whoami"))).toContain(
    `"token":"${leaked.id}"`,
  );
  expect(await json("token list")).toMatchObject([
    { createdBy: { name: "admin" }, createdAt: expect.any(String), usedAt: expect.any(String) },
  ]);

  expect(await as(server.token)(`rm --pushed-by ${leaked.id}`)).toMatchObject(
    failedWith(/pinned as "prod"/),
  );
  await run("pin rollback prod");
  const doomed = {
    deleted: [victim.storePath, planted.storePath],
    realisations: [`realisations/${id}.doi`],
  };
  expect(await json(`rm --pushed-by ${leaked.id} --since 7d --dry-run`)).toMatchObject(doomed);
  expect(await server.narinfo(planted.hash)).toBeDefined();
  expect(await json(`rm --pushed-by ${leaked.id} --ban`)).toMatchObject(doomed);
  expect(await server.status(`/realisations/${id}.doi`)).toBe(404);

  // The ban outlasts the bytes, and the time for which a removal is remembered.
  await server.collect();
  expect(await push("main", [planted], { token: ci })).toMatchObject(failedWith(/banned/));
  expect(await push("main", [rebuilt, victim], { token: ci })).toMatchObject(succeeded);
  await expectPulled("main", [rebuilt, victim, app], { keys: [server.publicKey] });
  expect(await deeds("deploy")).toContain(`push ${planted.storePath}`);
  expect(
    (await deeds("admin")).map((deed) => deed.replace(/ [\d/].*| [0-9a-f]{20}$| real.*/, "")),
  ).toEqual([
    ...["token create", "token revoke", "pin prod", "ban", "delete", "realisation delete", "gc"],
  ]);
});

story("a signing key changes with no outage", async () => {
  const upstream = await startServer();
  await upstream.add([library]);
  const server = await startServer();
  const { admin, as, run, json, push, expectPulled } = teamOf(server);
  const movedIn = SecretKey.generate("old-cache-1");
  const file = join(admin.home, "key");
  writeFileSync(file, `\uFEFF${movedIn.reveal()}\r\n`);
  await run(
    `cache create team --signing-key ${file} --upstream ${upstream.url} --upstream-key ${upstream.publicKey}`,
  );
  await push("team", [library, app]);
  const old = String(movedIn.publicKey);
  await expectPulled("team", [app], { keys: [old] });

  const next = (await run("key rotate team")).stdout.trim();
  expect(await as(server.token)("key rotate team")).toMatchObject(failedWith(/--finish/));
  for (const key of [old, next])
    await expectPulled("team", [app], { keys: [key], version: "system" });
  await run("key rotate team --finish");
  const later = makePath("later", "later");
  await push("team", [later]);
  await expectPulled("team", [app, later], { keys: [next] });
  await expect(expectPulled("team", [later], { keys: [old] })).rejects.toThrow(/signature/);
  expect(await as(server.token)("key rotate main")).toMatchObject(
    failedWith(/NARTHEX_SIGNING_KEY/),
  );

  // One cache is as format 2 left it, with a key that is only derived. Another is destroyed.
  for (const name of ["derived", "gone"]) await run(`cache create ${name}`);
  const bucket = await server.bucket();
  const registry = await (await bucket.get("registry/caches")).json();
  expect(JSON.stringify(registry)).not.toContain(movedIn.reveal().slice(-80));
  delete registry.caches[1].keys;
  await bucket.put("registry/caches", JSON.stringify(registry));
  const keys = async () => (await json("cache list")).slice(1).map(({ publicKey }) => publicKey);
  const before = await keys();
  await run("cache destroy gone --yes");

  const master = SecretKey.generate("test-2");
  const setMaster = (...masters) =>
    server.restart({
      secrets: { NARTHEX_SIGNING_KEY: masters.map((key) => key.reveal()).join(" ") },
    });
  await server.add([later]);
  await setMaster(master);
  expect(await as(server.token)("status --check")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/team: its key has changed/),
  });
  await setMaster(master, server.signingKey);
  for (const key of [server.publicKey, master.publicKey])
    await expectPulled("main", [later], { keys: [key] });
  expect((await as(server.token)("status --check")).stdout).toMatch(/key reseal/);
  await run("key reseal");
  await setMaster(master);
  await run("cache restore gone");
  expect(await keys()).toEqual(before);
  await expectPulled("team", [app], { keys: [next] });
  await run("status --check");
});

story("someone deleted the wrong thing", async () => {
  const server = await startServer();
  const { as, run, json, token, push, expectPulled } = teamOf(server);
  const { publicKey } = await json("cache create team --private --protect");
  const developer = {
    token: (await token("developer", "read:team", "write:team")).token,
    keys: [publicKey],
  };
  await push("team", [library, app], developer);

  const { stderr } = await run(`--cache team rm --referrers ${library.storePath}`);
  const until = Date.parse(/narthex restore` undoes this until (\S+),/.exec(stderr)[1]);
  expect((until - (await server.now())) / DAY).toBeCloseTo(1, 1);
  expect(await server.narinfo(library.hash, { base: "/team" })).toBeUndefined();
  expect(await json(`--cache team restore ${app.storePath}`)).toEqual({
    restored: [library.storePath, app.storePath],
  });
  await expectPulled("team", [app, library], developer);

  await run(`--cache team pin add web ${app.storePath}`);
  expect(await as(server.token)("cache destroy team --yes")).toMatchObject(failedWith(/protected/));
  await run("cache configure team --no-protect");
  const destruction = await run("cache destroy team --yes");
  expect(destruction.stderr).toContain(`web  ${app.storePath}`);
  expect(destruction.stdout).toMatch(/narthex cache restore team` undoes this until/);
  await run("cache restore team");
  await expectPulled("team", [app, library], developer);
  expect((await as(developer.token)("--cache team pin get web")).stdout).toBe(`${app.storePath}\n`);

  await run("--cache team pin remove web");
  await run(`--cache team rm ${app.storePath}`);
  await run("gc");
  expect(await as(server.token)(`--cache team restore ${app.storePath}`)).toMatchObject(
    failedWith(/freed its bytes/),
  );
  await run("cache destroy team --yes");
  await run("gc");
  expect(await as(server.token)("cache restore team")).toMatchObject(
    failedWith(/cannot be restored/),
  );
});

story("nobody noticed", async () => {
  const upstream = await startServer();
  const server = await startServer();
  const { as, run, json, token, push } = teamOf(server);
  const check = async () => {
    const { code, stdout } = await as(server.token)("--json status --check");
    return [code, ...JSON.parse(stdout).problems.map(({ kind }) => kind)];
  };
  await run(
    `cache create team --quota 1GB --upstream ${upstream.url} --upstream-key ${upstream.publicKey}`,
  );
  expect(await server.upload(app, { token: null })).toMatchObject({ status: 401 });
  expect(await check()).toEqual([0]);

  const now = await server.now();
  const expired = await server.mint(["read:main", "write:main"], { expiresAt: now - 1000 });
  const reader = await token("reader", "read:main");
  for (const each of [expired, reader.token])
    expect((await push("main", [library], { token: each })).code).toBe(1);
  await server.status(`/${app.hash}.narinfo`, { method: "PUT", body: app.narinfoText });
  const liar = makePath("liar", "liar", { fields: { narHash: app.narinfo.narHash } });
  await server.add([liar]);
  const { checkup } = await json("status");
  expect(checkup.refusals.map(({ cause }) => cause)).toEqual([
    "unauthenticated",
    "token-expired",
    "forbidden",
    "invalid",
  ]);
  expect((await run("status")).stdout).toMatch(
    /Refused +\d+ in 30 days.*lacks the permission write:main/s,
  );
  expect(await check()).toEqual([1, "rejected", "refused", "refused", "refused"]);
  await run(`dismiss ${liar.storePath}`);
  await run("status --check --since 0");

  await upstream.stop();
  await server.collect();
  await server.holdIngestion();
  await server.upload(library);
  const bucket = await server.bucket();
  const edit = async (key, changes) =>
    bucket.put(key, JSON.stringify({ ...(await (await bucket.get(key)).json()), ...changes }));
  await edit(`caches/main/paths/${library.hash}`, { pushedAt: now - DAY });
  await edit(`auth/tokens/${reader.id}`, { createdAt: now - 88 * DAY, expiresAt: now + 2 * DAY });
  expect((await check()).filter((kind) => kind !== "refused")).toEqual([
    1,
    "pending",
    "upstream",
    "token-expiring",
  ]);

  const scrape = async (token) => (await server.fetch("/metrics", { token })).text();
  const metrics = await scrape();
  await runProgram(PROMTOOL, ["check", "metrics"], { input: metrics });
  const rules = readFileSync(join(PROJECT_ROOT, "infra/prometheus/alerts.yml"), "utf8");
  for (const name of rules.match(/narthex_\w+/g))
    expect(metrics).toMatch(new RegExp(`^${name}[{ ]`, "m"));
  expect(metrics).toContain('narthex_tokens_expiring{cache="main"} 1');
  await server.tally();
  expect(await scrape(null)).not.toMatch(/refused|expiring|upstreams/);
  await scrape();
  await eventually(
    "both scrapes are logged",
    () => server.logs.filter((line) => line.includes("/metrics")).length === 3,
  );
  const { lists, calls } = await server.tally();
  expect([lists, calls.filter(({ key }) => /^caches.(?!.*usage)/.test(key))]).toEqual([0, []]);
}, [PROMTOOL]);

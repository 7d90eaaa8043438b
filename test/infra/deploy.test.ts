import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT_ROOT, readWranglerSettings } from "../../infra/local/project.ts";
import { SecretFolder } from "../../infra/local/secret-folder.ts";
import { generateTokenSecret } from "../../src/auth/tokens.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { attempt, run } from "../support/processes.ts";
import { scratch } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { ADDRESS, OFFLINE, StandInAccount } from "./account.ts";

const BIN = join(PROJECT_ROOT, "bin/narthex.js");
const WRANGLER = join(PROJECT_ROOT, "node_modules/wrangler");
const NOT_LOGGED_IN = "it's necessary to set a CLOUDFLARE_API_TOKEN environment variable";
const SECRETS = ["NARTHEX_SIGNING_KEY", "NARTHEX_TOKEN_SECRET"];
const PRIVATE = "[caches.main]\nprivate = true\n";

const publicKeyOf = (secret) => String(SecretKey.parse(secret).publicKey);

test("the command creates everything, and prints a key and a token that the Worker honours", async () => {
  const account = new StandInAccount();
  const env = { ...OFFLINE, XDG_CONFIG_HOME: account.home, TMPDIR: scratch() };
  const args = [BIN, "deploy", "--name", "acme", "--wrangler", account.script, "--no-self-test"];
  const { stdout, stderr } = await run(process.execPath, args, { env });

  const { buckets, queues, calls } = account.state;
  expect(buckets).toEqual({ acme: ["narthex-abort-uploads"] });
  expect(queues).toEqual(["acme-jobs", "acme-tasks", "acme-jobs-dead"]);
  const { secrets, ...worker } = account.worker("acme");
  const { limits, triggers } = readWranglerSettings();
  expect(worker).toMatchObject({ limits, triggers, r2_buckets: [{ bucket_name: "acme" }] });
  expect(worker.queues.consumers[0].dead_letter_queue).toBe("acme-jobs-dead");

  const server = await startServer({ secrets });
  const [token] = /eyJ\S+/.exec(stdout);
  expect(await server.status("/api/v1/tokens", { token })).toBe(200);
  const { caches } = await (await server.fetch("/api/v1/caches", { token })).json();
  expect(stdout).toContain(`extra-trusted-public-keys = ${caches[0].publicKey}\n`);
  expect(stdout).toContain(`extra-substituters = ${ADDRESS}\n`);

  expect(Object.keys(secrets)).toEqual(SECRETS);
  const folder = join(account.home, "narthex/deployments/acme");
  for (const [name, secret] of Object.entries(secrets)) {
    expect(JSON.stringify([calls, worker, stdout, stderr])).not.toContain(secret);
    expect(readFileSync(join(folder, name), "utf8")).toBe(`${secret}\n`);
    expect(statSync(join(folder, name)).mode & 0o777).toBe(0o600);
  }
  expect(readdirSync(env.TMPDIR).filter((name) => name.startsWith("narthex"))).toEqual([]);
});

test("a second run changes nothing, and remembers the domain and the settings", async () => {
  const account = new StandInAccount();
  const config = account.settingsFile(`\uFEFF${PRIVATE.replaceAll("\n", "\r\n")}`);
  const first = await account.deploy({ domain: "https://Cache.example.org/", config });
  expect(first.url).toBe("https://cache.example.org");
  const before = account.state;

  expect(await account.deploy()).toEqual(first);
  expect({ ...account.state, calls: [] }).toEqual({ ...before, calls: [] });
  expect(account.worker().vars.NARTHEX).toEqual({ caches: { main: { private: true } } });
  expect(account.notes.at(-1)).toContain("did not confirm");

  const plain = await account.deploy({ domain: false, config: false, makePublic: ["main"] });
  expect(plain.caches).toEqual([{ ...first.caches[0], url: ADDRESS, private: false }]);
});

// The calls that change the account are 1, 3, 4, 6, 8, 10, 12 and 13. Those may fail after taking effect.
test.for([
  ...[0, 1, 2, 5, 7, 13].map((call) => [call, "before"]),
  ...[1, 3, 6, 8, 13].map((call) => [call, "after"]),
])("when call %i fails %s its work, the next run finishes", async ([call, when]) => {
  const account = new StandInAccount();
  const failing = account.deploy({}, { faults: { [call]: { [when]: "fetch failed" } } });
  await expect(failing).rejects.toThrow(/^wrangler .* fetch failed$/);
  const saved = new SecretFolder(join(account.home, "narthex"));
  const readSaved = () => Object.fromEntries(SECRETS.map((name) => [name, saved.read(name)]));
  const generated = readSaved();

  const { caches } = await account.deploy();
  const { secrets } = account.worker();
  expect(secrets).toEqual(call === 0 ? readSaved() : generated);
  expect(caches[0].publicKey).toBe(publicKeyOf(secrets.NARTHEX_SIGNING_KEY));
  expect(account.state).toMatchObject({
    buckets: { narthex: ["narthex-abort-uploads"] },
    queues: ["narthex-jobs", "narthex-tasks", "narthex-jobs-dead"],
  });
});

test("a bucket gets its location when it is created, and local uploads if it can", async () => {
  const account = new StandInAccount();
  await account.deploy({ location: "weur" }, { faults: { 4: { before: "not in this region" } } });
  expect(account.state).toMatchObject({ locations: { narthex: "weur" }, localUploads: {} });
  expect(account.notes.join()).toMatch(/Local uploads stay off.*not in this region/);
  await account.deploy({ location: "weur" });
  expect(account.state.localUploads).toEqual({ narthex: true });
  expect(account.notes.join()).not.toContain("cannot be moved");
  await account.deploy({ location: "apac" });
  expect(account.notes.join()).toContain("cannot be moved");
});

test("--no-domain detaches this Worker's domain alone, and fails aloud if it cannot", async () => {
  const account = new StandInAccount({ domains: { other: "other.example.org" } });
  await account.deploy({ domain: "cache.example.org" });
  expect(account.worker().workers_dev).toBe(false);
  const environment = { CLOUDFLARE_ACCOUNT_ID: "another" };
  await expect(account.deploy({ domain: false }, { environment })).rejects.toThrow(
    /may still be attached.*403.*again with --no-domain/,
  );
  await account.deploy({ domain: false });
  expect(account.state.domains).toEqual({ other: "other.example.org" });
  expect(account.worker().workers_dev).toBe(true);
});

test("the Free plan stops it before anything is created, and an upgrade lets it finish", async () => {
  const account = new StandInAccount({ isFree: true });
  await expect(account.deploy()).rejects.toThrow("needs Workers Paid");
  const { buckets, queues, workers } = account.state;
  expect({ buckets, queues, workers }).toEqual({ buckets: {}, queues: [], workers: {} });
  account.change({ isFree: false });
  await account.deploy();
  expect(Object.keys(account.worker().secrets)).toEqual(SECRETS);
});

test("trouble in listing the secrets is never taken for having none", async () => {
  const account = new StandInAccount();
  await account.deploy();
  for (const [fault, message] of [
    [{ before: "Authentication error [code: 10000]" }, "Authentication error"],
    [{ before: "Account not found." }, "Account not found"],
    [{ before: NOT_LOGGED_IN }, "not logged in to Cloudflare"],
    [{ output: "" }, "is not JSON"],
    [{ output: "{}" }, "list of secrets"],
  ]) {
    const elsewhere = { home: scratch(), faults: { 0: fault } };
    await expect(account.deploy({ config: false }, elsewhere)).rejects.toThrow(message);
    expect(account.state.calls).toHaveLength(1);
  }
});

test("a deployment that the user declines in wrangler is not called done", async () => {
  const declined = new StandInAccount().deploy({}, { faults: { 13: { output: "" } } });
  await expect(declined).rejects.toThrow("wrangler did not deploy");
});

test("another machine must name the settings, keeps the keys, and learns the true one", async () => {
  const account = new StandInAccount();
  const first = await account.deploy();
  const { secrets } = account.worker();
  account.server = await startServer({ secrets });
  expect(await account.deploy()).toEqual(first);
  await expect(account.deploy({}, { home: scratch() })).rejects.toThrow("--no-config");

  const stale = {
    NARTHEX_SIGNING_KEY: SecretKey.generate("stale").reveal(),
    NARTHEX_TOKEN_SECRET: generateTokenSecret(),
  };
  for (const environment of [{}, stale]) {
    const second = await account.deploy({ config: false }, { home: scratch(), environment });
    expect(second).toMatchObject({ caches: first.caches, token: null });
    expect(account.worker().secrets).toEqual(secrets);
  }
});

test("a new cache gets its own key, and other secrets come from the environment", async () => {
  const account = new StandInAccount();
  const imported = SecretKey.generate("old-cache-1").reveal();
  const config = account.settingsFile(
    '[s3]\nbucket = "b"\n[caches.team]\nsigning_key_secret = "TEAM_KEY"\n',
  );
  await expect(account.deploy({ config })).rejects.toThrow("need the secret NARTHEX_S3_");
  const environment = {
    NARTHEX_S3_ACCESS_KEY_ID: "id",
    NARTHEX_S3_SECRET_ACCESS_KEY: "$secret",
    NARTHEX_SIGNING_KEY: imported,
  };
  const malformed = { environment: { ...environment, NARTHEX_SIGNING_KEY: "nonsense" } };
  await expect(account.deploy({ config }, malformed)).rejects.toThrow("NARTHEX_SIGNING_KEY");
  expect(account.state.queues).toEqual([]);

  const unrelated = { ...environment, NARTHEX_TOKEN: "someone's token" };
  const { caches } = await account.deploy({ config }, { environment: unrelated });
  const { TEAM_KEY, NARTHEX_TOKEN_SECRET: _, ...given } = account.worker().secrets;
  expect(given).toEqual(environment);
  expect(caches.map(({ publicKey }) => publicKey)).toEqual([imported, TEAM_KEY].map(publicKeyOf));
  expect(account.state.buckets).toEqual({});
});

test.for([
  [{ name: "../Up" }, undefined, "must be 3 to 53"],
  [{ domain: "cache.example.org/nix" }, undefined, "must be a host name"],
  [{ domain: "a.b.workers.dev" }, undefined, "leave out --domain"],
  [{ config: "/no/such/file" }, undefined, "cannot read"],
  [{}, "caches = [", "line 1"],
  [{}, "[caches.main]\nprivat = true", 'unknown key "privat"'],
  [{}, `prefix = "${"x".repeat(6000)}"`, "Cloudflare allows 5120"],
])("bad input stops it before wrangler runs: %j, case %$", async ([options, text, message]) => {
  const account = new StandInAccount();
  const config = text && account.settingsFile(text);
  await expect(account.deploy({ config, ...options })).rejects.toThrow(message);
  expect(account.state.calls).toEqual([]);
  expect(readdirSync(account.home)).toEqual([]);
});

test("the real wrangler has the flags and the words that the stand-in does", async () => {
  const account = new StandInAccount();
  await account.deploy({ location: "weur" });
  const first = account.state.calls;
  expect(first).toHaveLength(14);
  await account.deploy({ domain: false });
  const calls = new Map([...first, ...account.state.calls].map((call) => [String(call), call]));
  const env = { ...OFFLINE, XDG_CONFIG_HOME: scratch(), WRANGLER_HIDE_BANNER: "true" };
  for (const call of calls.values()) {
    const words = call.filter((word) => /^(?!narthex|json|weur)[a-z][a-z2-]+$/.test(word));
    const flags = call.filter((word) => word.startsWith("--") && word !== "--config");
    if (flags.length === 0) continue;
    const args = [join(WRANGLER, "bin/wrangler.js"), ...words, "--help"];
    const { stdout } = await run(process.execPath, args, { env });
    for (const text of [`wrangler ${words.join(" ")}`, ...flags]) expect(stdout).toContain(text);
  }
  const source = readFileSync(join(WRANGLER, "wrangler-dist/cli.js"), "utf8");
  const phrases = [
    /`Worker "\$\{scriptName\}".{0,60} not found\./,
    /`Queue "\$\{queueName\}" does not exist\./,
    /e\.code === 10006/,
    /type: "command-failed"/,
    /"WRANGLER_OUTPUT_FILE_PATH"/,
    new RegExp(NOT_LOGGED_IN),
  ];
  expect(phrases.filter((phrase) => !phrase.test(source))).toEqual([]);
});

test("the real wrangler accepts the configuration, and bundles what Terraform uploads", async () => {
  const [home, outdir] = [scratch(), scratch()];
  const config = new StandInAccount().settingsFile(PRIVATE);
  const options = ["--name", "acme", "--domain", "cache.example.org", "--config", config];
  const { code, stdout, stderr } = await attempt(
    process.execPath,
    [BIN, "deploy", "--json", "--dry-run", "--outdir", outdir, ...options],
    { env: { ...OFFLINE, XDG_CONFIG_HOME: home } },
  );
  expect(code, stderr).toBe(0);
  expect(stderr).toContain("env.JOBS (acme-jobs)");
  expect(stderr).not.toContain("WARNING");
  expect(JSON.parse(stdout).buckets).toEqual(["acme"]);
  const modules = readdirSync(outdir).filter((name) => /\.(js|wasm)$/.test(name));
  expect(modules).toEqual([...Array(2).fill(expect.stringMatching(/\.wasm$/)), "index.js"]);
  expect(readdirSync(home)).not.toContain("narthex");
});

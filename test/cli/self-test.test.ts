import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { selfTest } from "../../src/cli/self-test/self-test.ts";
import { NarthexClient } from "../../src/client/index.ts";
import { HOUR, MINUTE } from "../../src/codec/clock.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { StandInAccount } from "../infra/account.ts";
import { startBinaryCache } from "../store/upstream/binary-cache.ts";
import { startServer, startSharedServer } from "../support/server.ts";
import { narthex } from "./run.ts";

const entry = join(import.meta.dirname, "broken-deployment.ts");

/** The details of the checks that fail, or of those that `pick` picks. */
async function tryOut(server, { pick = ({ ok }) => !ok, client, ...options } = {}) {
  const { url, token } = { url: server.url, token: server.token, ...client };
  const connect = (more) => new NarthexClient({ url, token, ...client, ...more });
  const { findings } = await selfTest({ token, client: connect }, options);
  return Object.fromEntries(findings.filter(pick).map(({ check, detail }) => [check, detail]));
}

test("a sound deployment passes every check without Nix, and keeps no path", async () => {
  const upstream = await startBinaryCache();
  upstream.files.set("/nix-cache-info", "StoreDir: /nix/store\n");
  const team = {
    private: true,
    trusted_uploader_keys: [String(SecretKey.generate("builder-1").publicKey)],
    upstreams: [upstream.as("redirect")],
  };
  const server = await startServer({ settings: { caches: { team } } });
  await server.runtime.runCron();
  const command = narthex({ server, env: { PATH: "" } });
  const { stdout } = await command.run(["doctor", "--deployment", "--cache", "team"]);
  const lines = stdout.trim().split("\n");
  expect(lines.map((line) => /^ok +(.*?) +\d+ ms +\S/.exec(line)?.[1] ?? line).join(", ")).toBe(
    "worker, push, push in parts, queue, ingestion, signature, range, download, edge cache, " +
      "SigV4, privacy, cron, upstreams, removal",
  );
  expect((await server.api("GET", "/caches/team/paths")).paths).toEqual([]);

  const weak = await command.attempt(["doctor", "--deployment", "--json"], {
    env: { NARTHEX_TOKEN: await server.mint(["write:main"]) },
  });
  expect([weak.code, JSON.parse(weak.stdout).findings]).toMatchObject([
    1,
    [{ check: "worker", ok: false, detail: expect.stringContaining("admin token") }],
  ]);
});

describe("a deployment that is broken", () => {
  let server = {};
  const breakWith = async (body) => {
    await server.status("/__break", { method: "POST", body });
    onTestFinished(() => server.status("/__break", { method: "POST", body: "" }));
  };

  beforeAll(async () => {
    const settings = { caches: { main: { private: true } }, zstd_level: 1 };
    server = await startSharedServer({ entry, settings, production: { throttle: false } });
  });

  test.for([
    ["an older Worker", { worker: /deploy it again/ }],
    ["small bodies only", { push: /413|large/, "push in parts": /413|large/ }],
    ["no parts", { "push in parts": /405; / }],
    ["altered parts", { ingestion: /ended up withdrawn; check that nothing alters/ }],
    ["stripped signatures", { signature: /no good signature by test-1/ }],
    ["no ranges", { range: /cannot resume/ }],
    ["altered downloads", { download: /not what was pushed/ }],
    ["no edge cache", { "edge cache": /reads the bucket; serve from a domain/ }],
    ["no copies", { "edge cache": /for a NAR reads the bucket/ }],
    ["altered signed headers", { SigV4: /does not match/ }],
    ["a cache in front", { privacy: /anyone can read \/main\/nar\// }],
    ["idle deletes", { removal: /still there.*narthex rm \w{32} \w{32}/ }],
  ])("by %s fails just that check", async ([fault, expected]) => {
    await breakWith(fault);
    const matchers = Object.entries(expected).map(([check, text]) => [
      check,
      expect.stringMatching(text),
    ]);
    expect(await tryOut(server)).toEqual(Object.fromEntries(matchers));
  });

  test("by a queue that delivers nothing fails that check, and is still cleaned up", async () => {
    const before = await server.api("GET", "/caches/main/paths");
    await server.holdIngestion();
    onTestFinished(() => server.production({ loseMessages: false }));
    expect(await tryOut(server, { patience: 300 })).toEqual({
      queue: expect.stringMatching(/still pending.*consumer/),
    });
    expect(await server.api("GET", "/caches/main/paths")).toEqual(before);
  });

  test("only by workers.dev's want of an edge cache passes, and says what is missing", async () => {
    await breakWith("no edge cache");
    const url = "https://narthex.team.workers.dev";
    const toServer = (target, init) => fetch(server.url + target.pathname + target.search, init);
    const pick = ({ check }) => check === "edge cache";
    expect(await tryOut(server, { client: { url, fetch: toServer }, pick })).toEqual({
      "edge cache": expect.stringContaining("deploy with --domain"),
    });
  });
});

test("a cache that converts its NARs passes, without the check of ranges", async () => {
  const settings = { caches: { main: { compression: "gzip" } }, layout: "snix" };
  const server = await startServer({ settings, production: { throttle: false } });
  const pick = ({ ok, check }) => !ok || check === "range";
  expect(await tryOut(server, { pick })).toEqual({ range: "gzip cannot be resumed" });
});

test("wrong settings are named: no key, an open cache, a dead cron, a bad upstream", async () => {
  const upstream = await startBinaryCache({ authorization: "Bearer other" });
  const server = await startServer({
    settings: { caches: { main: { upstreams: [upstream.as("redirect")] } } },
    secrets: { NARTHEX_SIGNING_KEY: undefined },
    production: { throttle: false },
  });
  const noted = { version: 2, at: (await server.now()) - 2 * HOUR, hasTicked: true };
  await (await server.bucket()).put("tasks/cron", JSON.stringify(noted));
  expect(await tryOut(server, { privateCaches: ["main"] })).toEqual({
    signature: expect.stringContaining("set the secret NARTHEX_SIGNING_KEY"),
    privacy: expect.stringContaining("anyone can read /main/nix-cache-info"),
    cron: expect.stringMatching(/no tick has been noted since.*cron trigger/),
    upstreams: expect.stringContaining("it wants credentials"),
  });
});

test("the cron notes a tick once an hour, and is waited for from the first look", async () => {
  const server = await startServer({ production: { throttle: false } });
  const standing = () => server.api("POST", "/health/cron");
  const age = async (time, hasTicked) => {
    const noted = { version: 2, at: (await server.now()) - time, hasTicked };
    await (await server.bucket()).put("tasks/cron", JSON.stringify(noted));
  };
  const writesOfTick = async () => {
    await server.tally();
    await server.runtime.runCron();
    const { calls } = await server.tally();
    return calls.filter(({ operation, key }) => operation === "put" && key === "tasks/cron").length;
  };
  const first = await standing();
  expect(first).toMatchObject({ lastNotedTick: null, overdue: false });
  expect(await standing()).toEqual(first);
  await age(46 * MINUTE, false);
  expect(await standing()).toMatchObject({ lastNotedTick: null, overdue: true });
  expect([await writesOfTick(), await writesOfTick()]).toEqual([1, 0]);
  await age(55 * MINUTE, true);
  expect(await writesOfTick()).toBe(0);
  await age(80 * MINUTE, true);
  expect(await standing()).toMatchObject({ lastNotedTick: expect.any(String), overdue: false });
  expect(await writesOfTick()).toBe(1);
});

test("an address where nothing answers is told from a Worker that fails", async () => {
  const server = await startServer();
  const { url, token } = server;
  await server.stop();
  const client = (more) => new NarthexClient({ url, token, ...more });
  expect(await selfTest({ token, client }, {})).toMatchObject({
    ok: false,
    reached: false,
    findings: [{ check: "worker", detail: expect.stringContaining("cannot reach") }],
  });
});

test("narthex deploy ends with the self-test, and fails with it", async () => {
  const server = await startServer({ entry, production: { throttle: false } });
  const { script } = new StandInAccount({ address: server.url });
  const command = narthex({
    env: {
      NARTHEX_TOKEN_SECRET: server.tokenSecret,
      NARTHEX_SIGNING_KEY: server.signingKey.reveal(),
    },
  });
  const deployed = await command.json(["deploy", "--wrangler", script]);
  expect(deployed).toMatchObject({ url: server.url, selfTest: { ok: true } });

  await server.status("/__break", { method: "POST", body: "no ranges" });
  const { code, stdout, stderr } = await command.attempt(["deploy", "--wrangler", script]);
  expect([code, stdout, stderr]).toEqual([
    1,
    expect.stringContaining(deployed.token),
    expect.stringMatching(/^PROBLEM +range/m),
  ]);
});

test("a kept bucket's old tick does not count against a Worker that has just been deployed", async () => {
  const server = await startServer();
  await (await server.bucket()).put("tasks/cron", JSON.stringify({ at: 0, hasTicked: true }));
  const isOverdue = async (query) => (await server.api("POST", `/health/cron${query}`)).overdue;
  expect([await isOverdue(""), await isOverdue("?deployed"), await isOverdue("")]).toEqual([
    true,
    false,
    false,
  ]);
});

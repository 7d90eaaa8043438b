import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findSettingsFile, readSettingsFile } from "../../infra/local/settings-file.ts";
import { narthex } from "../cli/run.ts";
import { scratch } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { StandInAccount } from "./account.ts";

const PRIVATE = "[caches.main]\nprivate = true\n";
const WRANGLER =
  'name = "narthex"\nmain = "worker.js"\n[vars.NARTHEX.caches.main]\nprivate = true\n';

function folderWith(text, name = "wrangler.toml") {
  const folder = scratch();
  writeFileSync(join(folder, name), text);
  return folder;
}

test("the command deploys the wrangler.toml in front of it, and says so first", async () => {
  const account = new StandInAccount();
  const cwd = folderWith(`\uFEFF${WRANGLER}[vars.NARTHEX.caches.open]\n`.replaceAll("\n", "\r\n"));
  const command = narthex();
  const args = ["deploy", "--wrangler", account.script, "--no-self-test"];
  const { stderr } = await command.run(args, { cwd });
  expect(stderr).toMatch(/^.*wrangler\.toml\.\n.*main will be private\.\n.*open will be public/);
  const deployed = { caches: { main: { private: true }, open: {} } };
  expect(account.worker().vars.NARTHEX).toEqual(deployed);

  const refused = await command.attempt([...args, "--no-config"]);
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringContaining("--make-public main"),
  ]);
  expect(account.worker().vars.NARTHEX).toEqual(deployed);
});

test("a found file is remembered, and gives way only to a named one", async () => {
  const account = new StandInAccount();
  const cwd = folderWith(WRANGLER);
  const priority = () => account.worker().vars.NARTHEX.caches.main.priority;
  await account.deploy({}, { cwd });
  expect((await account.deploy()).caches[0].private).toBe(true);
  await account.deploy({ config: account.settingsFile(`${PRIVATE}priority = 7\n`) }, { cwd });
  await account.deploy({}, { cwd });
  expect([priority(), account.notes.join()]).toEqual([7, expect.stringContaining("passed over")]);
  await expect(account.deploy({ config: false }, { cwd })).rejects.toThrow("--make-public main");
});

test("another folder's wrangler.toml does not replace a found one by oversight", async () => {
  const account = new StandInAccount();
  const cwd = join(folderWith(WRANGLER), "below");
  mkdirSync(cwd);
  expect((await account.deploy({}, { cwd })).caches[0].private).toBe(true);
  const elsewhere = account.deploy({}, { cwd: folderWith(`${WRANGLER}priority = 7\n`) });
  await expect(elsewhere).rejects.toThrow("choose one with --config");
});

test("--config takes either form", () => {
  const asText = `[vars]\nNARTHEX = '''\n${PRIVATE}'''`;
  const read = (text) => readSettingsFile(join(folderWith(text, "any.toml"), "any.toml"));
  expect([PRIVATE, WRANGLER].map(read)).toEqual(
    Array(2).fill({ caches: { main: { private: true } } }),
  );
  expect(read(asText)).toBe(PRIVATE);
  expect(() => read('main = "other.js"')).toThrow("without the table [vars.NARTHEX]");
});

test.for([
  ["wrangler.toml", `main = "worker.js"\n${PRIVATE}`, "caches belongs under vars.NARTHEX"],
  ["wrangler.toml", "[env.live.vars.NARTHEX.caches.main]\nprivate = true", "[env] are not read"],
  ["wrangler.toml", "[vars.NARTHEX]\n[env.live.vars.NARTHEX.caches.main]", "[env] are not read"],
  ["wrangler.toml", "[vars.NARTHEX]\n[vars.narthex.caches.main]", "call it vars.NARTHEX"],
  ["wrangler.toml", "[NARTHEX.caches.main]", "call it vars.NARTHEX"],
  [
    "wrangler.toml",
    "[vars.NARTHEX]\n[vars.caches.main]\nprivate = true",
    "vars.caches is not read",
  ],
  ["wrangler.toml", "[vars.NARTEX.caches.main]", "vars.NARTEX.caches is not read"],
  ["wrangler.toml", "[vars.NARTHEX]\n[env.live.vars.caches.main]", "env.live.vars.caches is not"],
  ["wrangler.toml", "[vars.NARTHEX]\n[vars.main]\nprivate = true", "vars.main is not read"],
  ["wrangler.toml", "[vars.NARTHEX]\n[[vars.oidc]]", "vars.oidc is not read"],
  ["wrangler.toml", "vars = [", "line 1"],
  ["wrangler.jsonc", '{ "vars": { "NARTHEX": {} } }', "are not read"],
])("settings in a %s are never passed over in silence: case %$", ([name, text, message]) => {
  expect(() => findSettingsFile(folderWith(text, name))).toThrow(message);
});

test("another Worker's wrangler.toml is left alone", () => {
  expect(findSettingsFile(folderWith('name = "blog"\n[vars]\nprefix = "x"'))).toBeUndefined();
});

test("a private cache is opened only with consent, from any machine", async () => {
  const account = new StandInAccount();
  const settings = `${PRIVATE}[caches.tls]\nclient_certificate = "mandatory"\n`;
  await account.deploy({ config: account.settingsFile(settings) });
  const before = account.worker();
  const config = account.settingsFile("[caches.tls]\n[caches.fresh]\n");
  const questions = [];
  const answering = (answer) => ({
    home: scratch(),
    ask: async (question) => questions.push(question) && answer,
  });

  await expect(account.deploy({ config }, answering(false))).rejects.toThrow("main is private now");
  await expect(account.deploy({ config, makePublic: ["main"] })).rejects.toThrow("tls is private");
  await expect(account.deploy({ config, makePublic: ["mian"] })).rejects.toThrow('names "mian"');
  // If the Worker's settings cannot be read, any cache may be private.
  const faults = { 1: { before: "fetch failed" } };
  await expect(account.deploy({ config }, { faults })).rejects.toThrow("main may be private");
  const blind = account.deploy({ config }, { faults, home: scratch() });
  await expect(blind).rejects.toThrow("main may be private");
  expect(account.worker()).toEqual(before);

  await account.deploy({ config }, answering(true));
  expect(questions.map((question) => question.split(" ")[2])).toEqual(["main", "main", "tls"]);
  // The first machine remembers otherwise, and the Worker is believed.
  expect((await account.deploy({ config })).caches.some((cache) => cache.private)).toBe(false);
});

test("what was private stays so while its cache, or the Worker, is away", async () => {
  const account = new StandInAccount();
  await account.deploy({ config: account.settingsFile("[caches.team]\nprivate = true\n") });
  await account.deploy({ config: false });
  const config = account.settingsFile("[caches.team]\n");
  await expect(account.deploy({ config })).rejects.toThrow("--make-public team");
  account.change({ workers: {} });
  await expect(account.deploy({ config })).rejects.toThrow("--make-public team");
});

test("settings that would hide a cache made at run time draw a warning", async () => {
  const account = new StandInAccount();
  const { token } = await account.deploy();
  account.server = await startServer({ secrets: account.worker().secrets });
  for (const name of ["team", "other"])
    await account.server.status("/api/v1/caches", { method: "POST", token, json: { name } });
  await account.deploy({ config: account.settingsFile("[caches.team]\n[caches.new]\n") });
  expect(account.notes.filter((note) => note.includes("warning"))).toEqual([
    expect.stringMatching(/the cache team was made with .* will hide it/),
  ]);
});

import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { SecretKey } from "../../src/nix/keys.ts";
import { testBothNix, testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";
import { startDaemon } from "./daemon.ts";
import { narthex } from "./run.ts";

let server = {};
const path = makePath("private", "content");

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { team: { private: true } } } });
  await server.add([path], { base: "/team" });
});

/** A machine that knows nothing of the server, and whose substituters come from its files. */
function newcomer(machine) {
  const nix = machine();
  nix.env.NIX_CONFIG = nix.env.NIX_CONFIG.replace("substituters =\n", "");
  writeFileSync(join(nix.folder, "nix.conf"), "substituters =\n");
  const folder = join(nix.folder, "config/nix");
  mkdirSync(folder, { recursive: true });
  const cli = () => narthex({ server, nix, env: { NARTHEX_URL: `${server.url}/team` } });
  const problems = async (...paths) => {
    const { code, stdout } = await cli().attempt(["--json", "doctor", ...paths]);
    const failed = JSON.parse(stdout).findings.filter(({ ok }) => !ok);
    expect(code).toBe(failed.length > 0 ? 1 : 0);
    return Object.fromEntries(failed.map(({ check, detail }) => [check, detail]));
  };
  return { nix, cli, problems, conf: join(folder, "nix.conf"), netrc: join(folder, "netrc") };
}

testBothNix(
  "after `use`, Nix substitutes from a private cache, and all else is kept",
  async (machine) => {
    const { nix, cli, conf, netrc, problems } = newcomer(machine);
    const real = join(nix.folder, "dotfile");
    const before = Buffer.from(
      `\xef\xbb\xbfcores = 1\r\n# caf\xe9: extra-substituters = ${server.url}/team\r\nmax-jobs = 1`,
      "latin1",
    );
    writeFileSync(real, before, { mode: 0o640 });
    symlinkSync("../../dotfile", conf);
    writeFileSync(netrc, "machine other password kept\r\ndefault login a password b", {
      mode: 0o644,
    });
    expect(Object.keys(await problems())).toEqual(["substituter", "key", "netrc"]);

    expect((await cli().run(["use"])).stderr).toContain("byte-order mark");
    const after = readFileSync(real);
    const added = [
      `extra-substituters = ${server.url}/team`,
      `extra-trusted-public-keys = ${server.publicKey}`,
      `netrc-file = ${netrc}`,
    ];
    expect(after).toEqual(Buffer.concat([before, Buffer.from(`\r\n${added.join("\r\n")}\r\n`)]));
    expect(lstatSync(conf).isSymbolicLink()).toBe(true);
    expect([real, netrc].map((file) => statSync(file).mode & 0o777)).toEqual([0o640, 0o600]);
    expect(readFileSync(netrc, "utf8")).toMatch(
      /^machine 127.*\r\nmachine other password kept\r\ndefault/,
    );
    await nix.nixStore(["--realise", path.storePath]);
    expect(await problems(path.storePath)).toEqual({});

    expect(await cli().json(["use"])).toMatchObject({
      nixConf: { added: [] },
      netrc: { changed: false },
    });
    expect(readFileSync(real)).toEqual(after);
  },
);

test("a dry run, a bad token and a file that Nix cannot read change nothing", async () => {
  const cli = narthex({ server });
  expect((await cli.run(["use", "--dry-run", "team"])).stdout).toContain(`= ${server.url}/team\n`);
  expect((await cli.attempt(["use", "--token", "stale"])).code).toBe(1);
  expect(existsSync(join(cli.home, "config"))).toBe(false);

  const utf16 = Buffer.from("\uFEFFcores = 1\n", "utf16le");
  writeFileSync(join(cli.home, "wide.conf"), utf16);
  expect((await cli.attempt(["use", "--nix-conf", "wide.conf"])).stderr).toContain("UTF-16");
  expect(readFileSync(join(cli.home, "wide.conf"))).toEqual(utf16);
});

testNix(
  "system",
  "doctor finds a stale key, a stale password and a remembered miss",
  async (machine) => {
    const { nix, cli, conf, netrc, problems } = newcomer(machine);
    await cli().run(["use"]);
    const late = makePath("late", "content");
    expect((await problems(late.storePath)).path).toContain("is not in the cache");
    await expect(nix.nixStore(["--realise", late.storePath])).rejects.toThrow();
    await server.add([late], { base: "/team" });
    expect((await problems(late.storePath)).path).toContain("remembered");
    await nix.nixStore(["--realise", late.storePath]);

    const stale = SecretKey.generate(server.signingKey.name).publicKey;
    writeFileSync(conf, `trusted-public-keys = ${stale}\n${readFileSync(conf)}`);
    writeFileSync(netrc, "machine 127.0.0.1 password stale\n");
    expect(await problems()).toEqual({
      key: expect.stringContaining(`replace ${stale}`),
      netrc: expect.stringContaining("is refused"),
    });
    await expect(nix.nixStore(["--realise", path.storePath])).rejects.toThrow();
  },
);

testBothNix(
  "use follows includes, and fails if Nix does not take its settings",
  async (machine) => {
    const { nix, cli, conf, problems } = newcomer(machine);
    const [more, mine] = ["more.conf", "my netrc"].map((name) => join(dirname(conf), name));
    const before = `netrc-file = /unread\nextra-substituters = ${server.url}/team\ninclude more.conf\n`;
    writeFileSync(conf, `\uFEFF# Nix refuses this mark\n${before}`);
    writeFileSync(more, `binary-caches =\nnetrc-file = ${mine}\n`);
    writeFileSync(mine, "machine localhost login\nmachine 127.0.0.1 login narthex password \n");
    expect((await cli().json(["use"])).netrc).toEqual({ file: mine, changed: true });
    await nix.nixStore(["--realise", path.storePath]);

    const override = { env: { NIX_CONFIG: `${nix.env.NIX_CONFIG}\nsubstituters =` } };
    expect((await cli().run(["use"], override)).stderr).toContain("NIX_CONFIG overrules");
    const outer = join(nix.folder, "outer.conf");
    writeFileSync(outer, `include ${conf}\nsubstituters =\n`);
    nix.env.NIX_USER_CONF_FILES = outer;
    expect(await cli().attempt(["use", "--nix-conf", conf])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`line 2 of ${outer} overrules \`substituters\``),
    });
    expect((await problems()).substituter).toContain(`line 2 of ${outer} overrules`);
    writeFileSync(outer, "cores=1\n");
    expect(await cli().attempt(["use", "--no-netrc"])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Nix refuses its configuration .*cores=1/),
    });
  },
);

test("no token is written while netrc-file is not an absolute path", async () => {
  const cli = narthex({ server });
  const conf = join(cli.home, "nix.conf");
  for (const value of ["~/netrc", '"/netrc"', ""]) {
    writeFileSync(conf, `netrc-file = ${value}\n`);
    const { code, stderr } = await cli.attempt(["use", "--system"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`line 1 of ${conf}: netrc-file`)]);
  }
  expect(readdirSync(cli.home)).toEqual(["nix.conf"]);
});

testNix("system", "doctor notices a netrc that Nix misreads, and use mends it", async (machine) => {
  const { cli, netrc, problems } = newcomer(machine);
  await cli().run(["use"]);
  writeFileSync(netrc, `machine\n${readFileSync(netrc)}`);
  expect((await problems()).netrc).toContain("Nix cannot open the cache");
  await cli().run(["use"]);
  expect(await problems()).toEqual({});
});

testNix("newest", "Determinate Nix's own files are left alone", async (machine) => {
  const { nix, cli } = newcomer(machine);
  const [conf, custom, theirs, ours] = [
    "nix.conf",
    "nix.custom.conf",
    "var/determinate/netrc",
    "ours",
  ].map((name) => join(nix.folder, name));
  const generated = `substituters =\n!include nix.custom.conf\nnetrc-file = ${theirs}\n`;
  writeFileSync(conf, generated);
  mkdirSync(dirname(theirs), { recursive: true });
  writeFileSync(theirs, "");
  const advice = expect.stringContaining("additionalNetrcSources");
  expect(await cli().attempt(["use", "--system"])).toMatchObject({ code: 1, stderr: advice });
  expect(await cli().run(["use", "--system", "--netrc", ours])).toMatchObject({ stderr: advice });
  expect(await nix.run("config", "show", "substituters")).toBe(`${server.url}/team`);
  await cli().run(["unuse", "--system"]);
  await cli().run(["use"]);
  await nix.nixStore(["--realise", path.storePath]);
  const contents = [conf, custom, theirs, ours].map((file) => readFileSync(file, "utf8"));
  expect(contents).toEqual([generated, "", "", ""]);
});

testNix(
  "system",
  "under a daemon that distrusts the user, only --system helps",
  async (machine) => {
    const { nix, cli, problems } = newcomer(machine);
    await startDaemon(nix, { trusted: false });
    expect((await cli().run(["use"])).stderr).toContain("narthex use --system");
    expect(Object.keys(await problems())).toEqual(["daemon"]);
    await cli().run(["use", "--system"]);
    expect(await problems()).toEqual({});
  },
);

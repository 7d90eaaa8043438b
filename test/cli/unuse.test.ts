import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { NixClient } from "../support/nix-client.ts";
import { attempt } from "../support/processes.ts";
import { scratch, testWith } from "../support/programs.ts";
import { startSharedServer } from "../support/server.ts";
import { startRelay } from "./relay.ts";
import { ENTRY, narthex } from "./run.ts";

let server = {};

beforeAll(async () => {
  const caches = { team: { private: true }, other: { private: true } };
  server = await startSharedServer({ settings: { caches } });
});

function user() {
  const cli = narthex({ server });
  const folder = join(cli.home, "config/nix");
  mkdirSync(folder, { recursive: true });
  return { cli, conf: join(folder, "nix.conf"), netrc: join(folder, "netrc") };
}

const read = (file) => readFileSync(file, "utf8");

test("unuse leaves what another cache needs, and in the end only what was there", async () => {
  const { cli, conf, netrc } = user();
  const before = "\uFEFFcores = 1\r\n# mine\r\nextra-substituters = file:///a  file:///b # two\r\n";
  writeFileSync(conf, before);
  for (const cache of ["team", "other"]) await cli.run(["use", cache]);
  await cli.run(["unuse", "team"]);
  expect(read(conf)).not.toContain("/team");
  expect([read(conf), read(netrc)]).toEqual([
    expect.stringContaining(server.publicKey),
    expect.stringContaining(server.token),
  ]);
  await cli.run(["unuse", `${server.url}/other`], { env: { NARTHEX_TOKEN: undefined } });
  expect([read(conf), read(netrc)]).toEqual([before, ""]);
});

test("use warns of an admin token and of a token that is needed, and logout takes it out", async () => {
  const { cli, netrc } = user();
  const foreign = "machine elsewhere\r\n  login me password kept\r\n";
  writeFileSync(netrc, foreign);
  const env = { NARTHEX_TOKEN: undefined };
  const narrow = await server.mint(["read:other"]);
  expect((await cli.run(["use", "--netrc", netrc])).stderr).toMatch(/an admin token .*--no-netrc/);
  const declined = await cli.atTerminal(["use", "other", "--token", narrow], "n\n");
  expect([declined.code, read(netrc)]).toEqual([1, expect.stringContaining(server.token)]);

  await cli.run(["login"], { input: narrow, env });
  const { stderr } = await cli.run(["use", "other"], { env });
  expect(stderr).toMatch(new RegExp(`replaces the one for .*${server.url}/team`));
  expect(read(netrc)).toContain(narrow);
  expect((await cli.json(["logout"], { env })).netrcs).toEqual([netrc]);
  expect(read(netrc)).toBe(foreign);
});

testWith(
  ["nix", "bwrap"],
  "under a read-only nix.conf, use writes netrc and prints Nix",
  async () => {
    const { cli, conf } = user();
    writeFileSync(conf, "cores = 1\n");
    // Not even root can write to a read-only mount.
    const mounts = ["--dev-bind", "/", "/", "--ro-bind", dirname(conf), dirname(conf)];
    const use = (...flags) =>
      attempt("bwrap", [...mounts, process.execPath, ENTRY, "use", "team", ...flags], cli);
    const odd = join(cli.home, `a "\${b}" netrc`);
    for (const [netrc, flags] of [
      [join(cli.home, "config/narthex/netrc"), []],
      [odd, ["--netrc", odd]],
    ]) {
      const { code, stdout } = await use(...flags);
      expect([code, read(netrc)]).toEqual([1, expect.stringContaining(server.token)]);
      const pasted = await new NixClient("nix", scratch()).run(
        "eval",
        "--json",
        "--expr",
        `{\n${stdout}}`,
      );
      expect(JSON.parse(pasted).nix.settings).toEqual({
        "extra-substituters": [`${server.url}/team`],
        "extra-trusted-public-keys": [server.publicKey],
        "netrc-file": netrc,
      });
    }
  },
);

test("unuse keeps a key and a netrc-file that were there before", async () => {
  const { cli, conf, netrc } = user();
  const before = `trusted-public-keys = ${server.publicKey}\nnetrc-file = ${netrc}\n`;
  writeFileSync(conf, before);
  for (const command of ["use", "use", "unuse"]) await cli.run([command, "team"]);
  expect(read(conf)).toBe(before);
});

test("unuse gives back the netrc-file that use overruled, and names an include that still lists the cache", async () => {
  const { cli, conf, netrc } = user();
  const before = `netrc-file = ${netrc}\n!include more.conf\n`;
  const more = join(dirname(conf), "more.conf");
  writeFileSync(conf, before);
  await cli.run(["use", "team", "--netrc", "my netrc"]);
  writeFileSync(more, `extra-substituters = ${server.url}/team\n`);
  expect((await cli.run(["unuse", "team"])).stderr).toContain(`line 1 of ${more} still lists`);
  expect(read(conf)).toBe(before);
});

test("logout finds a netrc that a later use has left behind", async () => {
  const { cli } = user();
  const files = ["a", "b"].map((name) => join(cli.home, name));
  for (const file of files) await cli.run(["use", "team", "--netrc", file]);
  expect((await cli.json(["logout"])).netrcs).toEqual(files);
});

test("use warns of another's password, and never shows it to this server", async () => {
  const { cli, netrc } = user();
  const seen = [];
  const neighbour = await startRelay(
    server,
    ({ headers }) => void seen.push(headers.authorization),
  );
  await cli.run(["use", "team"]);
  const elsewhere = ["use", "other", "--url", neighbour.env.NARTHEX_URL, "--dry-run"];
  const token = await server.mint(["read:other"]);
  expect((await cli.run([...elsewhere, "--token", token])).stderr).toContain(
    `replaces the one for ${server.url}`,
  );
  expect([seen.includes(`Bearer ${token}`), seen.includes(`Bearer ${server.token}`)]).toEqual([
    true,
    false,
  ]);

  writeFileSync(netrc, "machine 127.0.0.1 login me password mine\n");
  expect((await cli.run(["use", "team", "--dry-run"])).stderr).toContain("another service");
});

test("a default can be unset after a login", async () => {
  const { cli } = user();
  const env = { NARTHEX_URL: undefined };
  await cli.run(["login", server.url], { env });
  for (const args of [["default", "team"], ["login"]]) await cli.run(args, { env });
  expect((await cli.json(["default", "--unset"], { env })).cache).toBe("main");
});

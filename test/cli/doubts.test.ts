import { beforeAll, expect, test } from "vitest";
import { doubtsAboutSettings } from "../../src/cli/doubts.ts";
import { makePath } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";
import { ENTRY, narthex } from "./run.ts";

let server = {};
const paths = ["python3-3.11.9", "python3-3.12.1", "ruby-3.11"].map((name) => makePath(name, name));

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { team: { private: true } } } });
  await server.add(paths);
});

test.each([
  ["token create ci write:mian", "write:mian matches no cache; the caches are main, team"],
  [
    "token create read:main write:team --expires 6m",
    /minutes, not months.*token's name.*needs read:team/s,
  ],
  [`token revoke ${"0".repeat(20)}`, "no listed token has the id"],
  ["status --cache nope", 'the cache "nope" does not exist'],
  ["token list --cache team", "ignores --cache"],
  ["unuse", "does not use"],
])("`%s` still succeeds, with a warning", async (line, warning) => {
  const { stderr } = await narthex({ server }).run(line.split(" "));
  expect(stderr).toMatch(warning);
});

test.each(["token create ci read:main", `pin add web ${paths[0].hash}`, "cache create brief"])(
  "`%s` refuses a lifetime that is over at once",
  async (line) => {
    const result = await narthex({ server }).attempt([...line.split(" "), "--expires", "0d"]);
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("over at once") });
  },
);

test("ls sorts by name, and searches for the start of a store path", async () => {
  const ls = async (...args) => (await narthex({ server }).run(["ls", ...args])).stdout;
  expect(await ls("--sort", "name")).toBe(paths.map(({ storePath }) => `${storePath}\n`).join(""));
  expect(await ls(paths[1].storePath.slice(0, 17))).toBe(`${paths[1].storePath}\n`);
});

test("what is right draws no warning, and ls takes every word", async () => {
  const cli = narthex({ server });
  const made = await cli.run(["--json", "token", "create", "ci", "read:*", "write:team"]);
  const revoked = await cli.run(["token", "revoke", JSON.parse(made.stdout).id]);
  const listed = await cli.run(["ls", "python", "3.11"]);
  expect([made.stderr, revoked.stderr, listed.stdout]).toEqual(["", "", `${paths[0].storePath}\n`]);
});

test("a server and a token that are given need no home", async () => {
  const { stdout } = await narthex({ server, env: { XDG_CONFIG_HOME: ENTRY } }).run(["whoami"]);
  expect(stdout).toContain("admin");
});

test("settings that are valid and unlikely raise doubts", () => {
  const settings = (retention, permission) => ({
    caches: { main: { retention } },
    client_certificates: [{ subject: "a", issuer: "b", permissions: [permission] }],
  });
  expect(doubtsAboutSettings(settings({ max_idle: "180d", max_size: "50GB" }, "read:*"))).toEqual(
    [],
  );
  expect(doubtsAboutSettings(settings({ max_idle: "6m", max_size: "50MiB" }, "read:mian"))).toEqual(
    [
      'caches.main.retention.max_idle: "6m" is in minutes, not months; for months, write "180d"',
      expect.stringContaining("max_size is only 50"),
      expect.stringContaining("read:mian matches no cache"),
    ],
  );
});

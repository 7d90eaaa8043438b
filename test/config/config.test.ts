import { expect, test } from "vitest";
import { isolateFor } from "../../functions/isolate.ts";
import { generateTokenSecret } from "../../src/auth/tokens.ts";
import { DAY } from "../../src/codec/clock.ts";
import { loadConfig } from "../../src/config/config.ts";
import { decodeTextFile } from "../../src/config/toml.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { startServer } from "../support/server.ts";

const TEXT = `
[caches.team]
private = true
priority = 10
signing_key_secret = "NARTHEX_TEAM_KEY"
retention = { max_idle = "30d", max_size = "1.5 GB" }
`;

const [shared, own] = [SecretKey.generate("shared-1"), SecretKey.generate("team-1")];
const SECRETS = {
  NARTHEX_SIGNING_KEY: `${shared.reveal()}\n`,
  NARTHEX_TEAM_KEY: `\uFEFF${own.reveal()}\r\n`,
};

test("with no settings there is one public cache", () => {
  expect(loadConfig(undefined, {}).caches).toMatchObject([
    { name: "main", isPrivate: false, retention: undefined },
  ]);
});

test.for([
  ["UTF-8", Buffer.from(TEXT)],
  ["a BOM and CRLF", Buffer.from(`\uFEFF${TEXT.replaceAll("\n", "\r\n")}`)],
  ["UTF-16, as PowerShell writes", Buffer.from(`\uFEFF${TEXT}`, "utf16le")],
])("a file in %s adds a cache beside main", ([, bytes]) => {
  const [main, team] = loadConfig(decodeTextFile(bytes), SECRETS).caches;
  expect(main).toMatchObject({ name: "main", signingKey: { name: "shared-1" } });
  expect(team).toMatchObject({
    isPrivate: true,
    priority: 10,
    signingKey: { name: "team-1" },
    retention: { maxIdle: 30 * DAY, maxBytes: 1.5e9 },
  });
});

const OIDC = '[[oidc]]\nissuer = "https://issuer.example"\n';

test.for([
  ["[caches.nar]", /caches\.nar: .*collide with the route \/nar/],
  ["[caches.api]", /caches\.api: .*choose another/],
  ['[caches."a/b"]', /caches\.a\/b: .*a-z, 0-9/],
  [
    "[caches.team]\nprivat = true",
    /caches\.team: unknown key "privat"; the keys here are private, /,
  ],
  ['[caches.team]\nprivate = "yes"', /caches\.team\.private: .*expected boolean/],
  ['[caches.main]\ncompression = "xz"', /caches\.main\.compression: .*"zstd"\|"none"/],
  ['[caches.main]\nretention = { max_idle = "30" }', /retention\.max_idle: .*such as "30d"/],
  [
    '[caches.main]\nsigning_key_secret = "NARTHEX_X"',
    /signing_key_secret: .*wrangler secret put NARTHEX_X/,
  ],
  ['[caches.main]\ntrusted_uploader_keys = ["x"]', /trusted_uploader_keys\.0: a public key is/],
  [`${OIDC}rules = []`, /oidc\.0\.audience: set the audience/],
  [
    `${OIDC}audience = "a"\nrules = [{ claims = {}, permissions = ["admin"] }]`,
    /claims: name a claim/,
  ],
  ['[[oidc]]\nissuer = "http://issuer.example"', /oidc\.0\.issuer: use https/],
  [
    '[[client_certificates]]\nsubject = "CN=x"',
    /client_certificates\.0: .*both subject and issuer/,
  ],
  ['[s3]\nbucket = "b"', /s3: the secret NARTHEX_S3_ACCESS_KEY_ID is not set/],
  ["layout = ", /line 1/],
])("%j is refused, with the key and the cure", ([text, expected]) => {
  expect(() => loadConfig(text, {})).toThrow(
    expect.objectContaining({ code: "misconfigured", message: expect.stringMatching(expected) }),
  );
});

test("an error about a secret never repeats it", () => {
  const key = shared.reveal();
  const attempts = [
    () => loadConfig({}, { NARTHEX_SIGNING_KEY: key.slice(0, -8) }),
    () => loadConfig({}, { NARTHEX_TOKEN_SECRET: `${generateTokenSecret()} ${key.slice(10, 30)}` }),
    () => loadConfig({ caches: { main: { signing_key_secret: key } } }, {}),
  ];
  for (const attempt of attempts) {
    expect(attempt).toThrow(/secret/);
    expect(attempt).not.toThrow(key.slice(10, 30));
  }
});

test("a Worker refuses caches that lack the word NARTHEX", () => {
  const env = { NARTHEX: {}, caches: { main: { private: true } } };
  expect(() => isolateFor(env, {})).toThrow("call it vars.NARTHEX.caches");
});

test("a Worker with bad settings says so to every request", async () => {
  const server = await startServer({ settings: { caches: { log: {} } } });
  const response = await server.fetch("/nix-cache-info");
  expect([response.status, await response.text()]).toEqual([
    500,
    expect.stringContaining("caches.log"),
  ]);
});

import { expect, test } from "vitest";
import { TokenRegistry } from "../../src/auth/token-registry.ts";
import { generateTokenSecret, TokenKeys } from "../../src/auth/tokens.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { MINUTE } from "../../src/codec/clock.ts";
import { allows, matches } from "../../src/contract/permissions.ts";
import { startIssuer } from "../support/issuer.ts";
import { VirtualClock } from "../support/memory-store.ts";
import { makePath } from "../support/paths.ts";
import { eventually, startServer } from "../support/server.ts";

const settings = { caches: { "team-a": { private: true }, secret: { private: true } } };

async function answer(server, path, init) {
  const response = await server.fetch(path, init);
  return `${response.status} ${await response.text()}`;
}

test.for([
  ["team-*", "team-a", true],
  ["team-*", "my-team-a", false],
  ["team", "team-a", false],
  ["*-ci", "web-ci", true],
  ["a*b*c", "abc", true],
  ["ab*ba", "aba", false],
  ["refs/tags/v1.*", "refs/tags/v1x2", false],
])("the pattern %s against %s is %s", ([pattern, text, expected]) => {
  expect(matches(pattern, text)).toBe(expected);
});

test("only admin implies anything", () => {
  expect(allows(["write:*", "delete:*", "castore-read"], "read:main")).toBe(false);
  expect(allows(["read:*", "castore-write"], "castore-read")).toBe(false);
  expect(allows(["admin"], "delete:main")).toBe(true);
});

test("a token is minted, used, listed and revoked through the API", async () => {
  const server = await startServer({ settings });
  const request = { name: "laptop", permissions: ["read:team-*"], expiresInSeconds: 600 };
  const { token, id, expiresAt } = await server.api("POST", "/tokens", request);
  expect(token.length).toBeLessThan(300);

  const basic = (text) => ({ token: null, headers: { Authorization: `Basic ${btoa(text)}` } });
  for (const init of [{ token }, basic(`anyone:${token}`), basic(`:${token}\r\n`)]) {
    expect(await server.status("/team-a/nix-cache-info", init)).toBe(200);
  }
  expect(await (await server.fetch("/api/v1/whoami", { token })).json()).toMatchObject({
    identities: [{ kind: "token", name: "laptop", id, permissions: ["read:team-*"] }],
    caches: { main: ["read"], "team-a": ["read"] },
  });

  await server.api("DELETE", `/tokens/${id}`);
  expect(await answer(server, "/team-a/nix-cache-info", { token })).toBe(
    '401 the token "laptop" has been revoked\n',
  );
  expect((await server.api("GET", "/tokens")).tokens).toEqual([
    {
      id,
      name: "laptop",
      permissions: ["read:team-*"],
      expiresAt,
      revoked: true,
      createdAt: expect.any(String),
      createdBy: expect.objectContaining({ name: "admin" }),
      usedAt: expect.any(String),
    },
  ]);
  expect(
    await answer(server, "/api/v1/tokens", {
      method: "POST",
      json: { name: "x", permissions: ["push"] },
    }),
  ).toMatch(/^400 .*not a permission/);
});

test("another isolate hears of a revocation within a minute", async () => {
  const clock = new VirtualClock();
  const bucket = new MemoryBucket(clock);
  const [here, there] = [
    new TokenRegistry(bucket, clock, {}),
    new TokenRegistry(bucket, clock, {}),
  ];
  expect(await there.isRevoked({ id: "id" })).toBe(false);
  await here.revoke("id");
  await clock.sleep(MINUTE - 1);
  expect(await there.isRevoked({ id: "id" })).toBe(true);
});

test("each kind of failure has its own message, and none is logged with its credential", async () => {
  const server = await startServer({ settings });
  const foreign = (
    await new TokenKeys(generateTokenSecret()).mint({ name: "x", permissions: ["admin"] })
  ).token;
  const unsigned = `${btoa('{"alg":"none"}').replaceAll("=", "")}.${server.token.split(".")[1]}.`;
  const cases = [
    [null, /^401 credentials are missing: this needs read:secret/],
    [
      await server.mint(["read:*"], { expiresAt: 1000 }),
      /^401 the token "read:\*" expired at 1970/,
    ],
    [
      await server.mint(["read:team-*", "write:secret"]),
      /^403 .* lacks the permission read:secret/,
    ],
    [foreign, /^401 the token was not issued by this deployment/],
    [unsigned, /^401 the token is malformed/],
    ["hunter2-hunter2", /^401 the token is malformed/],
  ];
  for (const [token, expected] of cases) {
    const response = await server.fetch(`/secret/nix-cache-info?token=${token}`, { token });
    expect(`${response.status} ${await response.text()}`).toMatch(expected);
    expect(response.headers.get("WWW-Authenticate")).toContain('realm="Narthex"');
    // A bad credential must not make a public cache look empty.
    expect(await server.status("/nix-cache-info", { token })).toBe(200);
  }
  await server.status(`/api/v1/tokens/${server.token}`, { method: "DELETE" });
  await eventually("all is logged", () => server.logs.length > 2 * cases.length);
  expect(JSON.parse(server.logs[0])).toMatchObject({
    event: "request",
    method: "GET",
    path: "/secret/nix-cache-info",
    status: 401,
  });
  for (const token of [server.token, ...cases.slice(1).map(([each]) => each)])
    expect(server.logs.join()).not.toContain(token);
});

test("without a secret nobody can write, and the access log can be switched off", async () => {
  const server = await startServer({
    settings: { access_log: false },
    secrets: { NARTHEX_TOKEN_SECRET: undefined },
  });
  const path = makePath("path", "content");
  expect(await answer(server, `/${path.url}`, { method: "PUT", body: path.file })).toMatch(
    /^403 .*NARTHEX_TOKEN_SECRET is not set/,
  );
  expect((await server.upload(path, { token: null })).status).toBe(401);
  expect(await server.status("/nix-cache-info")).toBe(200);
  await server.stop();
  expect(server.logs).toEqual([]);
});

test("tokens of an earlier secret last while it is listed", async () => {
  const [older, newer] = [generateTokenSecret(), generateTokenSecret()];
  const { token } = await new TokenKeys(older).mint({ name: "old", permissions: ["admin"] });
  expect(await new TokenKeys(`${newer}\r\n${older}\n`).verify(token, 0)).toMatchObject({
    name: "old",
  });
  await expect(new TokenKeys(newer).verify(token, 0)).rejects.toThrow(/secret has changed/);
});

test("OIDC claims map to permissions, with keys cached and rotation followed", async () => {
  const issuer = await startIssuer();
  const rules = [
    { claims: { repository: "org/*" }, permissions: ["read:secret"] },
    { claims: { repository: "org/app", ref: "refs/heads/main" }, permissions: ["write:secret"] },
  ];
  const server = await startServer({
    settings: { ...settings, oidc: [{ issuer: issuer.url, audience: "narthex", rules }] },
  });
  const whoami = async (token) => (await server.fetch("/api/v1/whoami", { token })).json();
  const allowed = async (claims) => (await whoami(await issuer.sign(claims))).caches.secret;
  const release = { repository: "org/app", ref: "refs/heads/main" };

  expect(await allowed(release)).toEqual(["read", "write"]);
  expect(await allowed({ ...release, ref: "refs/pull/1/merge" })).toEqual(["read"]);
  expect(await allowed({ ...release, repository: "fork/app" })).toBeUndefined();
  expect(issuer.requests).toEqual(["/.well-known/openid-configuration", "/keys"]);

  const refusal = async (token) => answer(server, "/secret/nix-cache-info", { token: await token });
  expect(await refusal(issuer.sign({ ...release, aud: "elsewhere" }))).toMatch(
    /^401 .*audience must be "narthex"/,
  );
  expect(await refusal(issuer.sign({ ...release, aud: undefined }))).toMatch(/^401 .*audience/);
  expect(await refusal(issuer.sign({ ...release, exp: 1 }))).toMatch(/^401 .*expired/);
  expect(await refusal(issuer.sign({ ...release, exp: undefined }))).toMatch(/^401 .*"exp"/);
  for (const iss of [7, {}, ["a"], null])
    expect(await refusal(issuer.sign({ ...release, iss }))).toMatch(/^401 /);
  const impostor = await startIssuer();
  expect(await refusal(impostor.sign(release))).toMatch(/^401 .*not configured/);
  expect(await refusal(impostor.sign({ ...release, iss: issuer.url }))).toMatch(
    /^401 .*not signed by a key/,
  );
  expect(impostor.requests).toEqual([]);

  const exchange = (token) => server.fetch("/api/v1/tokens/exchange", { method: "POST", token });
  const { token } = await (await exchange(await issuer.sign(release))).json();
  expect(
    (await server.upload(makePath("path", "content"), { base: "/secret", token })).status,
  ).toBe(200);
  expect((await exchange(token)).status).toBe(401);

  await issuer.rotate();
  await eventually("the new key is fetched", async () =>
    (await refusal(issuer.sign(release))).startsWith("200"),
  );
});

const CERTIFICATE = {
  certPresented: "1",
  certVerified: "SUCCESS",
  certRevoked: "0",
  certFingerprintSHA256: "ab".repeat(32),
  certSubjectDN: "CN=builder",
  certIssuerDN: "CN=Our CA",
};
const OTHER = { ...CERTIFICATE, certFingerprintSHA256: "cd".repeat(32) };

test.for([
  ["a known fingerprint", { ...CERTIFICATE, certSubjectDN: "CN=x" }, /^200/, 200],
  ["a known subject and issuer", OTHER, /^200/, 403],
  [
    "a known subject from another issuer",
    { ...OTHER, certIssuerDN: "CN=Theirs" },
    /^403 .*not known/,
    401,
  ],
  [
    "an unverified certificate",
    { ...CERTIFICATE, certVerified: "FAILED:self signed" },
    /^403 .*not be verified/,
    401,
  ],
  ["a revoked certificate", { ...CERTIFICATE, certRevoked: "1" }, /^403 .*revoked/, 401],
  ["no certificate", { certPresented: "0" }, /^403 .*none was presented/, 401],
])("client certificates: %s", async ([, tlsClientAuth, onMandatory, onOptional]) => {
  const client_certificates = [
    { fingerprint: Array(32).fill("AB").join(":"), permissions: ["read:secret"] },
    { subject: "CN=builder", issuer: "CN=Our CA" },
  ];
  const caches = { ...settings.caches, strict: { private: true, client_certificate: "mandatory" } };
  const server = await startServer({
    settings: { caches, client_certificates },
    cf: { tlsClientAuth },
  });
  // Even the admin's token does not stand in for a mandatory certificate.
  expect(await answer(server, "/strict/nix-cache-info")).toMatch(onMandatory);
  const headers = {
    "Cf-Cert-Verified": "true",
    "Cf-Cert-Presented": "true",
    "Cf-Client-Cert-Sha256": CERTIFICATE.certFingerprintSHA256,
  };
  const status = await server.status("/secret/nix-cache-info", { token: null, headers });
  expect(status).toBe(onOptional);
});

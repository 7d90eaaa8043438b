import { beforeAll, expect, test } from "vitest";
import { ROUTES } from "../../functions/routes.ts";
import { digestOf } from "../../src/castore/digest.ts";
import { utf8 } from "../../src/codec/bytes.ts";
import { mapConcurrently } from "../../src/codec/concurrency.ts";
import { formatBase } from "../../src/contract/patch-wish.ts";
import { makePath } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";

const PATH = "/api/v1/caches/:cache/paths/:hash";
const PAGE = "/-/:cache/paths/:hash";

/** Routes that are registered for `main` at the root, and for every cache under its name. */
const perCache = (...routes) => routes.flatMap((each) => [each, each.replace(" /", " /:cache/")]);

const NIX_KEYS = [
  "/nix-cache-info",
  "/:file{[0-9a-z]+\\.narinfo}",
  "/:file{[0-9a-z]+\\.ls}",
  "/nar/:file",
  "/log/:derivation",
  "/realisations/:id",
  "/build-trace-v2/:key{.+}",
  "/debuginfo/:id",
];

/** Every route, under the permissions that it needs. A new route needs a row here. */
const TABLE = {
  "": [
    ...["status", "stats", "caches", "metrics", "openapi.json", "whoami"].map(
      (name) => `GET /api/v1/${name}`,
    ),
    ...["GET /metrics", "GET /-/style.css", "GET /-/script.js", "GET /-/icon.svg"],
    ...["GET /-/sign-in", "POST /-/sign-in", "POST /-/sign-out", "GET /*"],
  ],
  token: ["GET /api/v1/checkup"],
  oidc: ["POST /api/v1/tokens/exchange"],
  admin: [
    ...["tokens", "gc", "verify"].flatMap((name) => [
      `GET /api/v1/${name}`,
      `POST /api/v1/${name}`,
    ]),
    ...["DELETE /api/v1/tokens/:id", "POST /api/v1/reindex"],
    ...["POST /api/v1/caches", "DELETE /api/v1/caches/:cache"],
    ...["GET /api/v1/caches/:cache/settings", "PATCH /api/v1/caches/:cache/settings"],
    ...["caches", "tokens", "collection", ":cache/settings"].flatMap((page) => [
      `GET /-/${page}`,
      `POST /-/${page}`,
    ]),
    ...["POST /-/tokens/revoke", "GET /-/tokens/revoke", "GET /-/audit"],
    ...["destroy", "restore", "keys", "keys/finish"].map((form) => `POST /-/:cache/${form}`),
    ...["GET /api/v1/audit", "POST /api/v1/keys/reseal", "POST /api/v1/tokens/revoke-all"],
    ...["GET", "PUT", "DELETE"].map((method) => `${method} /api/v1/gc/hold`),
    ...[
      "POST /restore",
      "POST /keys",
      "DELETE /keys/outgoing",
      "GET /oidc",
      "POST /oidc",
      "DELETE /oidc/:id",
    ].map((each) => each.replace(" ", " /api/v1/caches/:cache")),
    ...["POST /api/v1/health/cron", "GET /api/v1/health/upstreams"],
  ],
  read: [
    ...[
      "",
      "/reports/:state",
      "/pins",
      "/pins/:name",
      "/paths",
      "/usage",
      "/packages",
      "/audit/:kind",
    ].map((rest) => `GET /api/v1/caches/:cache${rest}`),
    ...["manifests", "patches"].map((kind) => `GET /api/v1/caches/:cache/${kind}/:hash`),
    ...perCache("GET /nar/inherited/:ancestor/:file"),
    ...["batch", "orders"].map((name) => `POST /api/v1/caches/:cache/pull/${name}`),
    ...[
      "",
      "/log",
      "/closure",
      "/why/:other",
      "/diff/:other",
      "/files",
      "/files/",
      "/files/:subpath{[^]+}",
    ].flatMap((rest) => [`GET ${PATH}${rest}`, `GET ${PAGE}${rest}`]),
    ...["/nar", "/export", "/derivation", "/build-request"].map((rest) => `GET ${PATH}${rest}`),
    ...[
      `GET ${PAGE}/diff`,
      "GET /-/:cache/paths",
      "GET /-/:cache/overview",
      "GET /-/:cache/pins",
      "GET /-/:cache/pins/:name",
      "GET /-/:cache/audit",
      "GET /",
      "GET /:cache",
      "GET /:cache/",
    ],
    ...perCache(
      ...NIX_KEYS.map((key) => `GET ${key}`),
      "GET /nar/composed/:hash/:file",
      "GET /nar/upstream/:upstream/:location{[A-Za-z0-9_-]+}",
      "GET /nar/upstream/:upstream/:hash/:file",
      "POST /snix.store.v1.PathInfoService/Get",
      "POST /snix.store.v1.PathInfoService/List",
    ),
  ],
  write: [
    ...perCache(...NIX_KEYS.flatMap((key) => [`PUT ${key}`, `POST ${key}`, `DELETE ${key}`])),
    "POST /api/v1/caches/:cache/push/batch",
    ...["realisations", ":hash", ":hash/nar"].map(
      (rest) => `PUT /api/v1/caches/:cache/promotions/${rest}`,
    ),
  ],
  "write read": [
    "PUT /api/v1/caches/:cache/pins/:name",
    "POST /api/v1/caches/:cache/pins/:name/rollback",
    "POST /-/:cache/pins",
    "POST /-/:cache/pins/:name/rollback",
    ...["check", "match", "assemble"].map((step) => `POST /api/v1/caches/:cache/push/${step}`),
  ],
  "write castore-read": [
    "POST /api/v1/caches/:cache/push/commit",
    ...perCache("POST /snix.store.v1.PathInfoService/Put"),
  ],
  delete: [
    "DELETE /api/v1/caches/:cache/pins/:name",
    "POST /-/:cache/pins/remove",
    "DELETE /api/v1/caches/:cache/realisations/:key{.+}",
  ],
  "delete read": [
    `DELETE ${PATH}`,
    ...["deletions", "restorations", "unbans", "dismissals"].map(
      (name) => `POST /api/v1/caches/:cache/${name}`,
    ),
    `GET ${PAGE}/delete`,
    `POST ${PAGE}/delete`,
    "POST /-/:cache/paths/restore",
    "POST /-/:cache/dismiss",
  ],
  "castore-read": [
    ...[
      "blobs/:digest",
      "blobs/:digest/stat",
      "chunks/:digest",
      "directories/:digest",
      "pins",
      "pins/:name",
    ].map((rest) => `GET /api/v1/${rest}`),
    "POST /api/v1/chunks/missing",
    "POST /snix.castore.v1.BlobService/Stat",
    "POST /snix.castore.v1.BlobService/Read",
    "POST /snix.castore.v1.DirectoryService/Get",
    "GET /nar/snix-castore/:root",
    ...perCache("POST /snix.store.v1.PathInfoService/CalculateNAR"),
  ],
  "castore-write castore-read": ["PUT /api/v1/pins/:name"],
  "castore-write": [
    ...["blobs", "blobs/:digest", "chunks/:digest", "directories"].map(
      (rest) => `PUT /api/v1/${rest}`,
    ),
    "DELETE /api/v1/pins/:name",
    "POST /snix.castore.v1.BlobService/Put",
    "POST /snix.castore.v1.DirectoryService/Put",
  ],
};

const ROWS = Object.entries(TABLE).flatMap(([needs, routes]) =>
  routes.map((route) => ({ route, needs: needs.split(" ").filter(Boolean) })),
);

/** Everything private has this in it, and no request does. */
const MARK = "classified";
const deriver = makePath("recipe.drv", "").path;
const secret = makePath(MARK, { file: `${MARK} content` }, { fields: { deriver } });
const OUTPUT = `sha256:${"0".repeat(64)}!out`;

const CALLERS = {
  nobody: null,
  "a forged token": null,
  "an expired admin": null,
  "a revoked admin": null,
  "the owner of another cache": ["read:open", "write:open", "delete:open"],
  "a reader": ["read:*"],
  "a writer": ["write:*"],
  "a deleter": ["delete:*"],
  "a reader and writer": ["read:*", "write:*"],
  "a reader and deleter": ["read:*", "delete:*"],
  "a castore reader": ["castore-read"],
  "a castore writer": ["castore-write"],
  "a writer and castore reader": ["write:*", "castore-read"],
};

let server = {};
let served = "";
const tokens = {};

beforeAll(async () => {
  const caches = { main: { private: true }, vault: { private: true }, open: {} };
  server = await startSharedServer({
    settings: { caches, access_log: false },
    production: { throttle: false },
  });
  for (const name of ["main", "vault"]) {
    const put = (key, body) => server.bytes(`/${name}/${key}`, { method: "PUT", body });
    await server.add([secret, makePath(`${MARK}-bad`, "x", { fields: { narSize: 1 } })], {
      base: `/${name}`,
    });
    await put(`log/${deriver}`, `${MARK} log`);
    await put(
      `realisations/${OUTPUT}.doi`,
      JSON.stringify({
        id: OUTPUT,
        outPath: secret.path,
        signatures: [],
        dependentRealisations: {},
      }),
    );
    await put(
      `build-trace-v2/${deriver}/out.doi`,
      JSON.stringify({ outPath: secret.path, signatures: [] }),
    );
    await put("debuginfo/abcd", JSON.stringify({ archive: `../${secret.url}`, member: MARK }));
    await server.api("PUT", `/caches/${name}/pins/kept`, { path: secret.hash });
  }
  await server.collect({ graceSeconds: 3600 });
  served = (await server.narinfo(secret.hash)).URL.slice("nar/".length);

  for (const [name, permissions] of Object.entries(CALLERS))
    tokens[name] = permissions && (await server.mint(permissions));
  const revoked = await server.api("POST", "/tokens", { name: "revoked", permissions: ["admin"] });
  await server.api("DELETE", `/tokens/${revoked.id}`);
  tokens["a revoked admin"] = revoked.token;
  tokens["an expired admin"] = await server.mint(["admin"], { expiresAt: 1000 });
  tokens["a forged token"] = `${server.token.split(".").slice(0, 2).join(".")}.${"A".repeat(43)}`;
});

/** Reads name the private things. Writes name nothing that exists, so they change nothing. */
async function ask(route, token, cache = "vault", asHead = false) {
  const [method, pattern] = route.split(" ");
  const reads = method === "GET";
  const hash = reads ? secret.hash : "0".repeat(32);
  const values = {
    cache,
    hash,
    other: hash,
    file: pattern.includes("narinfo")
      ? `${hash}.narinfo`
      : pattern.includes(".ls")
        ? `${hash}.ls`
        : served,
    derivation: reads ? deriver : "x",
    id: pattern.includes("realisations") ? `${OUTPUT}.doi` : "abcd",
    key: `${deriver}/out.doi`,
    name: reads ? "kept" : "absent",
    state: "rejected",
    kind: "paths",
    subpath: "file",
    digest: digestOf(utf8(`${MARK} content`)),
  };
  const url =
    pattern.replace(/:(\w+)(\{.*\})?/g, (_, name) => values[name] ?? "x") +
    (pattern.includes("/patches/")
      ? `?encode&bases=${formatBase({ path: hash, narHash: secret.narinfo.narHash })}`
      : "");
  const info = {
    path: deriver,
    narHash: `sha256:${"0".repeat(52)}`,
    narSize: 1,
    references: [],
    signatures: [],
  };
  const bodies = {
    check: { hashes: [secret.hash] },
    commit: { info, pieces: [{ bytes: "AA==" }] },
    match: { digests: [values.digest] },
    assemble: { info, bases: [], uploads: [], pieces: [{ base: 0, piece: 0 }] },
    absent: { path: hash },
  };
  const json = reads ? undefined : (bodies[url.split("/").at(-1)] ?? {});
  const headers = { Accept: "text/html", "Content-Type": "application/json", Origin: server.url };
  const response = await server.fetch(url, {
    method: asHead ? "HEAD" : method,
    token,
    json,
    headers,
  });
  return {
    status: response.status,
    text: `${JSON.stringify([...response.headers])}${await response.text()}`,
  };
}

test("the table has exactly the registered routes", () => {
  expect(ROWS.map(({ route }) => route).sort()).toEqual(
    ROUTES.map(({ method, path }) => `${method} ${path}`).sort(),
  );
});

test("the private things are there for a reader to find, and are now in the edge cache", async () => {
  const reads = TABLE.read.filter((route) => route.startsWith("GET"));
  const answers = await mapConcurrently(reads, async (route) => [
    route,
    await ask(route, tokens["a reader"]),
  ]);
  const failed = answers.filter(([, { status }]) => status >= 400).map(([route]) => route);
  expect(
    failed.filter(
      (route) => !/composed|upstream|inherited|\/derivation$|build-request/.test(route),
    ),
  ).toEqual([]);
  expect(answers.filter(([, { text }]) => text.includes(MARK)).length).toBeGreaterThan(25);
});

test.for(Object.keys(CALLERS))(
  "%s can do what its permissions allow, and no more",
  async (caller) => {
    const held = CALLERS[caller] ?? [];
    const has = (need) =>
      (need === "token" && held.length > 0) || held.includes(need) || held.includes(`${need}:*`);
    const hasBadToken = CALLERS[caller] === null && caller !== "nobody";
    const wrong = await mapConcurrently(ROWS, async ({ route, needs }) => {
      const isAllowed = needs.every(has) && !(hasBadToken && /whoami|metrics/.test(route));
      const answers = [await ask(route, tokens[caller])];
      if (route.startsWith("GET")) answers.push(await ask(route, tokens[caller], "vault", true));
      const maySee = has("read") || (isAllowed && needs.includes("castore-read"));
      return answers
        .filter(
          ({ status, text }) =>
            [401, 403].includes(status) === isAllowed ||
            status >= 500 ||
            (text.includes(MARK) && !maySee),
        )
        .map(({ status }) => `${route}: ${status}`);
    });
    expect(wrong.flat()).toEqual([]);
  },
);

test("nothing private comes through another cache's routes", async () => {
  const token = tokens["the owner of another cache"];
  const routes = TABLE.read.filter((route) => route.includes(":cache"));
  for (const route of routes) {
    const { status, text } = await ask(route, token, "open");
    expect(text, route).not.toMatch(new RegExp(`${MARK}|vault`));
    if (/:hash|:file|:derivation|:id|:key|:name/.test(route)) expect(status, route).toBe(404);
  }
  for (const URL of [secret.url, `nar/${served}`, `../vault/nar/${served}`]) {
    const compression = URL.endsWith(".zst") ? "zstd" : "none";
    const { narinfoText } = makePath("thief", undefined, {
      nar: secret.nar,
      fields: { url: URL, compression, fileHash: undefined, fileSize: undefined },
    });
    const hash = /\/(\w{32})-/.exec(narinfoText)[1];
    expect(
      await server.status(`/open/${hash}.narinfo`, { method: "PUT", body: narinfoText, token }),
    ).toBe(400);
  }
});

test("figures count only the caches that the caller may read", async () => {
  const read = async (path, token) => (await server.fetch(`/api/v1/${path}`, { token })).text();
  expect(JSON.parse(await read("status", tokens["a reader"]))).toMatchObject({ rejected: 2 });
  expect(JSON.parse(await read("stats", tokens["a reader"]))).toMatchObject({
    paths: 2,
    objects: expect.any(Number),
  });
  for (const token of [null, tokens["the owner of another cache"]]) {
    expect(JSON.parse(await read("status", token))).toMatchObject({ rejected: 0 });
    expect(JSON.parse(await read("stats", token))).toMatchObject({
      paths: 0,
      narBytes: 0,
      storedBytes: null,
      objects: null,
      history: [],
    });
    for (const path of ["stats", "caches", "metrics", "whoami"])
      expect(await read(path, token)).not.toContain("vault");
  }
});

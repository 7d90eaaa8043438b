import { beforeAll, expect, test } from "vitest";
import { ROUTES } from "../../functions/routes.ts";
import { makePath } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";
import { cookieFor, post, visit } from "./forms.ts";
import { follow, otherSite, pageTests, press, signIn, textOf } from "./tabs.ts";

const FINGERPRINT = "ab".repeat(32);

const server = await startSharedServer({
  settings: {
    caches: { team: { private: true } },
    client_certificates: [{ fingerprint: FINGERPRINT, permissions: ["admin"] }],
  },
});
const testPage = pageTests(server);

const ATTACK = `<form method="post" action="/-/collection"></form><script>document.forms[0].submit()</script>`;
const secret = makePath("classified-1.0", { "plan.txt": "the plan" });
const hostile = makePath("hostile", {
  "page.html": ATTACK,
  "image.svg": `<svg xmlns="http://www.w3.org/2000/svg"><script>window.ran = 1</script></svg>`,
  "image.png": ATTACK,
});
const log = makePath("hostile.drv", "").path;

const reader = await server.mint(["read:team"], { name: "laptop <reader>" });
const basic = (token) => `Basic ${btoa(`anyone:${token}`)}`;
const asAdmin = { Cookie: cookieFor(server, server.token) };
const collections = () => server.api("GET", "/gc");
const NONE = { current: null, next: null, last: null };

beforeAll(async () => {
  await server.add([secret], { base: "/team" });
  await server.add([hostile]);
  await server.bytes(`/log/${log}`, { method: "PUT", body: ATTACK });
});

testPage(
  "signing in and out stays on the page, without script",
  { javaScriptEnabled: false },
  async (page) => {
    await page.goto("/-/main/paths?q=host&sort=largest");
    const address = page.url();
    await follow(page, "Sign in");
    await page.getByLabel("Token").fill("nonsense");
    expect(await press(page, "Sign in")).toContain("The token is malformed.");
    await page.getByLabel("Token").fill(reader);
    await press(page, "Sign in");
    expect(page.url()).toBe(address);
    await page.getByLabel("Signed in as laptop <reader>").click();
    expect(await page.locator(".account").innerText()).toContain("read:team");
    await press(page, "Sign out");
    expect(page.url()).toBe(address);
    expect(await page.context().cookies()).toEqual([]);
  },
);

testPage("a private page has the form, and its files open with the session", {}, async (page) => {
  const response = await page.goto(`/-/team/paths/${secret.hash}/files/plan.txt`);
  expect(response.status()).toBe(401);
  expect(await response.headerValue("WWW-Authenticate")).not.toContain("Basic");
  await page.getByLabel("Token").fill(reader);
  expect(await press(page, "Sign in")).toContain("the plan");
  expect(await page.evaluate(() => document.cookie)).toBe("");
  await Promise.all([page.waitForEvent("load"), page.getByRole("link", { name: "Raw" }).click()]);
  expect(await page.locator("body").innerText()).toBe("the plan");

  await page.goto(`/-/team/paths/${secret.hash}`);
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByText("Download NAR").click(),
  ]);
  expect(await download.failure()).toBeNull();
  await page.getByLabel("Signed in as").click();
  expect(await press(page, "Sign out")).not.toContain("classified");
  await page.goBack();
  expect(await textOf(page)).not.toContain("classified");
});

testPage("a revoked session says why, and leaves public pages open", {}, async (page) => {
  const { id, token } = await server.api("POST", "/tokens", {
    name: "brief",
    permissions: ["read:team"],
  });
  expect(await signIn(page, token, "/-/team/paths")).toContain("classified");
  await server.api("DELETE", `/tokens/${id}`);
  expect((await page.reload()).status()).toBe(401);
  await page.goto("/-/main/paths");
  expect(await textOf(page)).toMatch(
    /session has ended: the token "brief" has been revoked.*hostile/s,
  );
  expect(await press(page, "Dismiss")).not.toContain("session");
});

testPage(
  "a session takes the place of the browser's password, until it ends",
  { httpCredentials: { username: "anyone", password: server.token } },
  async (page) => {
    await page.goto("/?sign-in=team");
    expect(page.url()).toBe(`${server.url}/team/`);
    await page.getByLabel("Signed in as admin").click();
    expect(await page.locator(".account").innerText()).toMatch(/Close the browser/);
    expect(await signIn(page, reader, "/-/tokens")).toContain("lacks the permission admin");
    await page.getByLabel("Signed in as laptop").click();
    expect(await press(page, "Sign out")).toContain("A new token");
  },
);

testPage("another origin can neither post a form, nor embed, nor frame", {}, async (page) => {
  await signIn(page, server.token);
  const actions = ["/-/collection", "/api/v1/gc", "/-/sign-out", "/-/sign-in"];
  const forms = actions.map(
    (action) =>
      `<form method="post" action="${server.url}${action}"><input name="token" value="${reader}"><button>${action}</button></form>`,
  );
  const site = await otherSite(forms.join(""));
  for (const action of actions) {
    await page.goto(site);
    const [response] = await Promise.all([
      page.waitForResponse(server.url + action),
      page.waitForEvent("load"),
      page.getByText(action).click(),
    ]);
    expect([action, response.status()]).toEqual([action, 403]);
  }
  expect(await collections()).toEqual(NONE);
  expect(await page.context().cookies()).toMatchObject([{ value: server.token }]);

  const other = await page.context().newPage();
  await other.goto(await otherSite(`<iframe src="${server.url}/-/collection"></iframe>`));
  expect(await other.frames()[1].content()).not.toContain("Narthex");
});

testPage("stored files and logs get no script, and no origin to act from", {}, async (page) => {
  await signIn(page, server.token);
  const files = ["page.html", "image.svg", "image.png"].map(
    (name) => `/api/v1/caches/main/paths/${hostile.hash}/files/${name}`,
  );
  const tab = await page.context().newPage();
  for (const url of [...files, `/log/${log}`]) {
    await tab.goto(url);
    expect(
      await tab.evaluate(() => [window.origin, window.ran, document.forms.length]),
      url,
    ).toEqual(["null", undefined, 0]);
  }
  expect(await collections()).toEqual(NONE);
});

const FORMS = ROUTES.filter(({ isForm }) => isForm).map(({ path }) =>
  path.replace(":cache", "main").replace(":hash", hostile.hash),
);

test.for([
  ["another site", { "Sec-Fetch-Site": "cross-site", Origin: "https://evil.example" }],
  ["a sibling subdomain", { "Sec-Fetch-Site": "same-site", Origin: null }],
  ["an old browser that names the origin", { Origin: "http://127.0.0.1:1" }],
  ["a sandbox", { Origin: "null" }],
  ["an older one that names the page", { Origin: null, Referer: `${server.url}.evil.example/` }],
  ["one that says nothing", { Origin: null }],
])("a form from %s is refused, with any credential", async ([, source]) => {
  expect(FORMS.length).toBeGreaterThan(10);
  for (const path of [...FORMS, "/api/v1/gc", "/api/v1/reindex"]) {
    for (const credential of [asAdmin, { Authorization: basic(server.token) }]) {
      const response = await post(server, path, { token: reader }, { ...credential, ...source });
      expect([path, response.status, response.headers.get("Set-Cookie")]).toEqual([
        path,
        403,
        null,
      ]);
      expect(await response.text()).toMatch(/another site|comes from this site/);
    }
  }
});

/** Cloudflare's edge is simulated, so the request never leaves the local runtime. */
function overHttps(path, init) {
  return server.runtime.miniflare.dispatchFetch(`https://cache.example${path}`, {
    redirect: "manual",
    ...init,
  });
}

test("a certificate opens a form only from our own page", async () => {
  const tlsClientAuth = {
    certPresented: "1",
    certVerified: "SUCCESS",
    certRevoked: "0",
    certFingerprintSHA256: FINGERPRINT,
  };
  const revoke = async (headers) => {
    const init = {
      method: "POST",
      body: new URLSearchParams({ id: "0".repeat(20) }),
      headers,
      cf: { tlsClientAuth },
    };
    const response = await overHttps("/-/tokens/revoke", init);
    await response.arrayBuffer();
    return response.status;
  };
  expect(await revoke({})).toBe(403);
  expect(await revoke({ Referer: "https://www.cache.example/" })).toBe(403);
  expect(await revoke({ Referer: "http://cache.example/" })).toBe(403);
  expect(await revoke({ Referer: "https://cache.example/-/tokens" })).toBe(303);
});

test("over https the cookie is bound to the host, and no other counts", async () => {
  const { headers } = await overHttps("/-/sign-in", {
    method: "POST",
    body: new URLSearchParams({ token: reader }),
    headers: { "Sec-Fetch-Site": "same-origin" },
  });
  expect(headers.get("Set-Cookie")).toBe(
    `__Host-narthex=${reader}; Max-Age=604800; Path=/; HttpOnly; Secure; SameSite=Lax`,
  );
  const status = async (name) =>
    (await overHttps("/team/", { method: "HEAD", headers: { Cookie: `${name}=${reader}` } }))
      .status;
  expect([
    await status("__Host-narthex"),
    await status("narthex-80"),
    await status("narthex-443"),
  ]).toEqual([200, 401, 401]);
});

test("a session reads, but not for another site, and never writes to the API", async () => {
  const read = async (headers) =>
    (await visit(server, "/api/v1/caches/team", { ...asAdmin, ...headers })).status;
  expect(await read({})).toBe(200);
  expect(await read({ "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document" })).toBe(200);
  expect(await read({ "Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "script" })).toBe(401);
  expect(await read({ Authorization: `Bearer ${await server.mint(["read:main"])}` })).toBe(403);
  expect((await post(server, "/api/v1/gc", {}, asAdmin)).status).toBe(401);
});

test.for([
  `\uFEFF${reader}\r\n`,
  `  ${reader}\t`,
  `${reader.slice(0, 80)}\r\n ${reader.slice(80)}\u200B`,
])("a token is taken as it was pasted: %#", async (token) => {
  const { headers } = await post(server, "/-/sign-in", { token });
  expect(headers.get("Set-Cookie")).toMatch(`${cookieFor(server, reader)};`);
});

test("a token that is refused gives no cookie, and is not sent back", async () => {
  const expired = await server.mint(["admin"], { expiresAt: 1000 });
  const response = await post(server, "/-/sign-in", { token: expired, to: "/team/" });
  const html = await response.text();
  expect([response.status, response.headers.get("Set-Cookie")]).toEqual([400, null]);
  expect(html).toMatch(/name="to" value="\/team\/".*expired at 1970/s);
  expect(html).not.toContain(expired);
});

test.for([
  ["https://evil.example/", "/"],
  ["//evil.example/x", "/"],
  ["/\\evil.example", "/"],
  ["/\t/evil.example", "/"],
  ["/.//evil.example", "/evil.example"],
  ["javascript:alert(1)", "/"],
  [`blob:${server.url}/x`, "/"],
  ["http://[", "/"],
  ["/-/main/paths?q=a\r\nb&done=deleted", "/-/main/paths?q=ab"],
])("going on to %j leads to %s", async ([to, location]) => {
  for (const path of ["/-/sign-in", "/-/sign-out"])
    expect((await post(server, path, { to, token: reader })).headers.get("Location")).toBe(
      location,
    );
});

test.for([
  ["expired", await server.mint(["admin"], { expiresAt: 1000 }), /expired at 1970/],
  ["garbled", "%E0%A4%A", /malformed/],
])("a cookie that is %s counts as none", async ([, token, reason]) => {
  const Cookie = cookieFor(server, token);
  const response = await visit(server, "/", { Cookie });
  expect([response.status, await response.text()]).toEqual([200, expect.stringMatching(reason)]);
  expect((await visit(server, "/metrics", { Cookie })).status).toBe(200);
  expect(await (await visit(server, "/api/v1/caches/team", { Cookie })).text()).toMatch(reason);
  expect((await visit(server, "/team/", { Cookie, Authorization: basic(reader) })).status).toBe(
    200,
  );
});

test("a stale password leaves public pages open too", async () => {
  const response = await visit(server, "/", { Authorization: basic("stale") });
  expect([response.status, await response.text()]).toEqual([
    200,
    expect.stringContaining("does not count"),
  ]);
});

test("the browser is not asked for a password that a session would override", async () => {
  const Cookie = cookieFor(server, await server.mint(["read:main"]));
  expect((await visit(server, "/?sign-in=team", { Cookie })).status).toBe(403);
});

test("a form's body is bounded, and must be a form", async () => {
  expect((await post(server, "/-/sign-in", { token: "x".repeat(70_000) })).status).toBe(413);
  expect(
    (await post(server, "/-/collection", {}, { ...asAdmin, "Content-Type": "text/plain" })).status,
  ).toBe(400);
  expect(await collections()).toEqual(NONE);
});

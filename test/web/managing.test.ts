import { beforeAll, expect, test } from "vitest";
import { SecretKey } from "../../src/nix/keys.ts";
import { makePath } from "../support/paths.ts";
import { eventually, startSharedServer } from "../support/server.ts";
import { cookieFor, post, visit } from "./forms.ts";
import { fillIn, follow, pageTests, press, signIn, textOf } from "./tabs.ts";

const server = await startSharedServer({ secrets: { NARTHEX_UPSTREAM_TOKEN: "word" } });
const testPage = pageTests(server);

const KEY = String(SecretKey.generate("upstream-1").publicKey);
/** Never asked: no test here looks a path up in a cache that has upstreams. */
const UPSTREAM = `${server.url}/main`;

const lib = makePath("lib-1.0", "lib");
const app = makePath("app-1.0", "app", { references: [lib] });
const system = makePath("system-1.0", "system", { references: [app] });
const [first, second] = ["tool-1", "tool-2"].map((name) => makePath(name, name));

const settingsOf = async (name) => (await server.api("GET", `/caches/${name}/settings`)).settings;
const alertOf = (page) => page.getByRole("alert").innerText();

beforeAll(() => server.add([lib, app, system, first, second]));

testPage(
  "a cache is made, changed and destroyed, without script",
  { javaScriptEnabled: false },
  async (page) => {
    await signIn(page, server.token);
    await follow(page, "Admin");
    await fillIn(page, {
      Name: "Team!",
      "Longest time": "soon",
      "Upstream URL": UPSTREAM,
      "Public keys": `${KEY}\n`,
    });
    await press(page, "Create");
    expect(await alertOf(page)).toMatch(/"Team!" must be/);
    await fillIn(page, { Name: "team" });
    await press(page, "Create");
    expect(await alertOf(page)).toMatch(/^Longest time unused: "soon" must be/);
    expect(await page.locator("[aria-invalid]").inputValue()).toBe("soon");
    await fillIn(page, { "Longest time": " 90d " });
    expect(await press(page, "Create")).toContain("The cache was created");
    const upstreams = [{ url: UPSTREAM, public_keys: [KEY], mode: "redirect" }];
    expect(await settingsOf("team")).toEqual({
      private: true,
      retention: { max_idle: "90d" },
      upstreams,
    });

    await fillIn(page, {
      Visibility: { choose: "public" },
      Priority: "30",
      "Longest time": "",
      "Remove this": true,
    });
    await press(page, "Save");
    expect(await alertOf(page)).toContain("tick the box");
    await fillIn(page, { "let anyone read": true });
    expect(await press(page, "Save")).toContain("The settings were saved");
    expect(await settingsOf("team")).toEqual({ private: false, priority: 30, upstreams: [] });
    await fillIn(page, { "Longest time": "6m" });
    expect(await press(page, "Save")).toContain("in minutes, not months");

    await fillIn(page, { "to confirm": "main" });
    await press(page, "Destroy");
    expect(await alertOf(page)).toContain("nothing was destroyed");
    await fillIn(page, { "to confirm": "team" });
    expect(await press(page, "Destroy")).toContain("The cache was destroyed");
    expect(await server.status("/team/nix-cache-info")).toBe(404);
    await fillIn(page, { Name: "team" });
    expect(await press(page, "Create")).toMatch(/was created.*in use until just now/s);
  },
);

testPage(
  "saving keeps what the form does not show, and what changed meanwhile",
  {},
  async (page) => {
    const upstream = {
      url: UPSTREAM,
      public_keys: [KEY],
      timeout: "9s",
      token_secret: "NARTHEX_UPSTREAM_TOKEN",
    };
    const settings = {
      private: true,
      compression: "gzip",
      retention: { max_size: "1TB" },
      upstreams: [upstream],
    };
    await server.api("POST", "/caches", { name: "odd", settings });
    await signIn(page, server.token, "/-/odd/settings");
    expect(await press(page, "Save")).toContain("Nothing was changed");

    const other = { url: `${server.url}/other`, public_keys: [KEY] };
    const meanwhile = { priority: 7, upstreams: [other, upstream] };
    await server.api("PATCH", "/caches/odd/settings", meanwhile);
    await fillIn(page, { "Upstream URL": "http://127.0.0.1:1" });
    await press(page, "Save");
    expect(await alertOf(page)).toContain("has credentials");
    await fillIn(page, {
      "Upstream URL": UPSTREAM,
      Mode: { choose: "mirror" },
      "Longest time": "1y",
    });
    await press(page, "Save");
    expect(await settingsOf("odd")).toEqual({
      ...settings,
      priority: 7,
      retention: { max_idle: "1y", max_size: "1TB" },
      upstreams: [other, { ...upstream, mode: "mirror" }],
    });
  },
);

testPage("a token is made, shown once and revoked", {}, async (page) => {
  await signIn(page, server.token, "/-/tokens");
  await fillIn(page, {
    Name: "<b>ci</b>",
    "Push and pin": true,
    "Other permissions": "root",
    Lifetime: "2d",
  });
  await press(page, "Make the token");
  expect(await alertOf(page)).toMatch(/^Other permissions: "root" is not a permission/);
  await fillIn(page, { "Other permissions": "read:typo" });
  const [response, text] = await Promise.all([
    page.waitForResponse(/tokens$/),
    press(page, "Make the token"),
  ]);
  expect(await response.headerValue("Cache-Control")).toContain("no-store");
  expect(text).toContain("read:typo matches no cache");
  const token = await page.locator(".secret").innerText();
  const { identities } = await (await server.fetch("/api/v1/whoami", { token })).json();
  expect(identities).toMatchObject([
    { name: "<b>ci</b>", permissions: ["read:main", "write:main", "read:typo"] },
  ]);
  expect(Math.round((Date.parse(identities[0].expiresAt) - (await server.now())) / 3_600_000)).toBe(
    48,
  );

  await page.reload();
  expect(await page.content()).not.toContain(token);
  expect((await server.api("GET", "/tokens")).tokens).toHaveLength(1);
  expect(await press(page, "Revoke <b>ci</b>")).toMatch(/was revoked.*<b>ci<\/b> revoked/s);
  expect(await server.status("/api/v1/whoami", { token })).toBe(401);
});

testPage("a path is pinned from its page, and the pin moved and removed", {}, async (page) => {
  await signIn(
    page,
    await server.mint(["write:main", "delete:main"]),
    `/-/main/paths/${first.hash}`,
  );
  await follow(page, "Pin…");
  await fillIn(page, { Name: "tool", "Targets to keep": "many" });
  await press(page, /^Pin$/);
  expect(await alertOf(page)).toMatch(/^Targets to keep: /);
  await fillIn(page, { "Targets to keep": "2" });
  await press(page, /^Pin$/);
  await fillIn(page, { Name: "tool", Path: second.storePath, Lifetime: "3d" });
  expect(await press(page, /^Pin$/)).toMatch(/tool-2.*Expires in 2 days.*last 2 targets.*tool-1/s);

  await page.goto(`/-/main/paths/${second.hash}/delete`);
  await press(page, "Delete");
  expect(await alertOf(page)).toContain('is pinned as "tool"');
  await follow(page, "Pins");
  expect(await press(page, "Unpin tool")).toContain("Nothing is pinned");
});

testPage("a path is deleted with its referrers, once that is confirmed", {}, async (page) => {
  const token = await server.mint(["delete:main"]);
  const address = `/-/main/paths/${lib.hash}`;
  const unconfirmed = await post(
    server,
    `${address}/delete`,
    {},
    { Cookie: cookieFor(server, token) },
  );
  expect([unconfirmed.status, await unconfirmed.text()]).toEqual([
    409,
    expect.stringContaining("refers to this path"),
  ]);

  await signIn(page, token, address);
  expect(await follow(page, "Delete…")).toMatch(/depends on it: 2 paths.*app-1\.0.*system-1\.0/s);
  await fillIn(page, { "Also delete": true });
  const text = await press(page, "Delete");
  expect(text).toMatch(/so were those that depended on it.*tool-1/s);
  expect(text).not.toMatch(/lib-|app-|system-/);
  expect(await server.narinfo(system.hash)).toBeUndefined();
});

testPage("a collection is started from the overview", {}, async (page) => {
  await signIn(page, server.token, "/-/main/overview");
  await follow(page, "Start one");
  await fillIn(page, { "A dry run": true });
  expect(await press(page, "Start")).toContain("The collection was queued");
  await eventually("it has ended", async () => (await server.api("GET", "/gc")).last);
  await page.reload();
  expect(await textOf(page)).toMatch(/which deleted nothing.*Would free/s);
});

test.for([
  [[], []],
  [["write:main"], ["Pin…", ">Pin<"]],
  [["delete:main"], ["Delete…", ">Unpin<"]],
  [["admin"], ["Pin…", ">Pin<", "Delete…", ">Unpin<", ">Settings<", ">Admin<", "Start one"]],
])("a visitor with %j is offered %j", async ([permissions, offered]) => {
  await server.api("PUT", "/caches/main/pins/kept", { path: first.hash });
  const Cookie = cookieFor(server, await server.mint(permissions, { name: "visitor" }));
  let html = "";
  for (const path of [`paths/${first.hash}`, "pins", "overview"])
    html += await (await visit(server, `/-/main/${path}`, { Cookie })).text();
  const controls = ["Pin…", ">Pin<", "Delete…", ">Unpin<", ">Settings<", ">Admin<", "Start one"];
  expect(controls.filter((control) => html.includes(control))).toEqual(offered);
});

test("a cache from the configuration is shown, and cannot be changed", async () => {
  const session = { Cookie: cookieFor(server, server.token) };
  expect(await (await visit(server, "/-/main/settings", session)).text()).not.toMatch(
    /Save|Destroy/,
  );
  for (const form of ["settings", "destroy"]) {
    const response = await post(
      server,
      `/-/main/${form}`,
      { name: "main", priority: "1" },
      session,
    );
    expect([response.status, await response.text()]).toEqual([
      409,
      expect.stringContaining("comes from the configuration"),
    ]);
  }
});

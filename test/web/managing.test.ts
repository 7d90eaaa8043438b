import { beforeAll, expect, test } from "vitest";
import { SecretKey } from "../../src/nix/keys.ts";
import { makePath } from "../support/paths.ts";
import { eventually, startSharedServer } from "../support/server.ts";
import { cookieFor, post, visit } from "./forms.ts";
import { faultOf, fillIn, follow, pageTests, press, signIn, textOf } from "./tabs.ts";

const server = await startSharedServer({ secrets: { NARTHEX_UPSTREAM_TOKEN: "word" } });
const testPage = pageTests(server);

const KEY = String(SecretKey.generate("upstream-1").publicKey);
/** On loopback, since showing the settings asks it. */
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
    expect(await alertOf(page)).toMatch(/^"soon" must be/);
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
    expect(await press(page, "Destroy")).toMatch(/The cache was destroyed.*undone until/s);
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
  expect(await faultOf(page)).toMatch(/^Other permissions "root" is not a permission/);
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
  expect(await textOf(page)).toMatch(/Made just now by admin .*Last used on 20/s);
  expect(await follow(page, "Revoke <b>ci</b>")).toMatch(/Revoke <b>ci<\/b>\?.*write:main/s);
  expect(await press(page, "Revoke")).toMatch(/was revoked.*<b>ci<\/b> revoked/s);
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
  expect(await faultOf(page)).toMatch(/^Targets to keep Give a whole number/);
  await fillIn(page, { "Targets to keep": "2" });
  await press(page, /^Pin$/);
  await fillIn(page, { Name: "tool", Path: second.storePath, Lifetime: "3d" });
  expect(await press(page, /^Pin$/)).toMatch(/tool-2.*Expires in 2 days.*last 2 targets.*tool-1/s);

  await page.goto(`/-/main/paths/${second.hash}/delete`);
  expect(await textOf(page)).toContain('is pinned as "tool"');
  expect(await page.getByRole("button", { name: "Delete" }).count()).toBe(0);
  await follow(page, "Unpin it first");
  expect(await follow(page, "Unpin tool")).toMatch(/Unpin tool\?.*by write:main\+delete:main/s);
  expect(await press(page, "Roll back")).toMatch(/was rolled back.*tool-2 undone/s);

  await server.api("PUT", "/caches/main/pins/tool", { path: second.hash });
  expect(await press(page, "Unpin")).toMatch(/is at \w+-tool-2, and so was not removed/);
  await fillIn(page, { Name: "tool", Path: first.hash });
  await server.api("PUT", "/caches/main/pins/tool", { path: app.hash });
  expect(await press(page, /^Pin$/)).toMatch(/is at \w+-app-1.0, and so was not moved/);
  await press(page, /^Pin$/);
  await follow(page, "Unpin tool");
  expect(await press(page, "Unpin")).toContain("Nothing is pinned");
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
  const late = makePath("late-1.0", "late", { references: [lib] });
  await server.add([late]);
  expect(await press(page, "Delete")).toMatch(
    /More would go than was listed: \w+-late-1.0.*3 paths/s,
  );
  expect(await page.getByLabel("Also delete").isChecked()).toBe(false);
  expect(await server.narinfo(system.hash)).toBeDefined();
  await fillIn(page, { "Also delete": true });
  expect(await press(page, "Delete")).toMatch(
    /so were those that depended on it.*undone until 20.* UTC/s,
  );
  expect(await server.narinfo(system.hash)).toBeUndefined();

  expect(await press(page, "Restore")).toMatch(/is back.*lib-1\.0/s);
  for (const { hash } of [lib, app, system, late]) expect(await server.narinfo(hash)).toBeDefined();

  await server.api("DELETE", `/caches/main/paths/${late.hash}`);
  await page.goto(`/-/main/paths/${late.hash}`);
  await press(page, "Restore");
  await follow(page, "Delete…");
  await fillIn(page, { "Ban this": true });
  expect(await press(page, "Delete")).not.toContain("Restore");
  expect((await server.upload(late)).status).toBe(403);
  expect(await follow(page, "late-1.0")).toContain("it is banned");
});

testPage("a collection is started from the overview", {}, async (page) => {
  await server.api("POST", "/caches", {
    name: "tiny",
    settings: { retention: { max_idle: "0s" } },
  });
  await server.add([first], { base: "/tiny" });
  await signIn(page, server.token, "/-/main/overview");
  await follow(page, "Start one");
  await fillIn(page, { "A dry run": true });
  expect(await press(page, "Start")).toContain("The collection was queued");
  await eventually("it has ended", async () => (await server.api("GET", "/gc")).last);
  await page.reload();
  expect(await textOf(page)).toMatch(/which deleted nothing.*Would free.*would expire.*tool-1/s);
});

const create = (name, settings = {}) => server.api("POST", "/caches", { name, settings });

testPage("a form does not act on a later cache, or over a later change", {}, async (page) => {
  const remake = async () => {
    await server.api("DELETE", "/caches/phoenix");
    return create("phoenix", { private: true });
  };
  await create("phoenix", { private: true });
  await signIn(page, server.token, "/-/phoenix/settings");
  for (const [fields, button] of [
    [{ "to confirm": "phoenix" }, "Destroy"],
    [{ Visibility: { choose: "public" }, "let anyone read": true }, "Save"],
    [{}, "Add a new key"],
  ]) {
    await fillIn(page, fields);
    const { id, publicKey, settings } = await remake();
    expect(await press(page, button)).toMatch(/has since .*nothing was changed/);
    expect(await server.api("GET", "/caches/phoenix/settings")).toMatchObject({
      id,
      publicKey,
      settings,
    });
    expect(await page.getByLabel("to confirm").inputValue()).toBe("");
    expect(await page.getByLabel("Visibility").inputValue()).toBe("private");
  }

  await fillIn(page, { Priority: "5" });
  await server.api("PATCH", "/caches/phoenix/settings", { priority: 6 });
  expect(await press(page, "Save")).toContain("Someone has since changed priority");
  expect(await page.getByLabel("Priority").inputValue()).toBe("6");
  await fillIn(page, { Priority: "5" });
  await press(page, "Save");
  expect((await settingsOf("phoenix")).priority).toBe(5);

  await server.api("DELETE", "/caches/phoenix");
  await fillIn(page, { Priority: "4" });
  expect(await press(page, "Save")).toMatch(/no cache named "phoenix".*was destroyed.*front page/s);
  expect(await press(page, "Restore")).toContain("The cache is back");
  expect((await settingsOf("phoenix")).priority).toBe(5);
});

testPage(
  "going Back does not bring back a choice or a tick",
  { javaScriptEnabled: false },
  async (page) => {
    await create("shy", { private: true });
    await signIn(page, server.token, "/-/shy/settings");
    await fillIn(page, { Visibility: { choose: "public" }, "let anyone read": true });
    await press(page, "Save");
    await fillIn(page, { Visibility: { choose: "private" } });
    await press(page, "Save");
    while (page.url().includes("done=")) await page.goBack();
    await fillIn(page, { Priority: "9" });
    await press(page, "Save");
    expect(await settingsOf("shy")).toEqual({ private: true, priority: 9 });
  },
);

testPage("the script sends a form once, however often it is clicked", {}, async (page) => {
  await signIn(page, server.token, "/-/tokens");
  await fillIn(page, { Name: "clicked" });
  const loaded = page.waitForEvent("load");
  const wasStopped = await page.evaluate(() => {
    const stopped = [];
    addEventListener("submit", (event) => stopped.push(event.defaultPrevented));
    for (const _ of [1, 2]) document.querySelector("main button").click();
    return stopped;
  });
  await loaded;
  expect(wasStopped).toEqual([false, true]);
  expect(await textOf(page)).toContain("Copy it now");
});

testPage(
  "a form that is sent twice acts once, and answers the same",
  { javaScriptEnabled: false },
  async (page) => {
    // As in a double click, the browser sees only the second answer.
    await page.route("**/-/**", async (route) => {
      if (route.request().method() === "POST") await route.fetch({ maxRedirects: 0 });
      await route.continue();
    });
    await signIn(page, server.token, "/-/caches");
    await fillIn(page, { Name: "twice" });
    expect(await press(page, "Create")).toContain("The cache was created");
    await fillIn(page, { "Upstream URL": UPSTREAM, "Public keys": KEY });
    expect(await press(page, "Save")).toContain("were saved");
    expect((await settingsOf("twice")).upstreams).toHaveLength(1);

    await follow(page, "make a token");
    await fillIn(page, { Name: "doubled", Manage: true });
    await press(page, "Make the token");
    const { tokens } = await server.api("GET", "/tokens");
    expect(tokens.filter(({ name }) => name === "doubled")).toHaveLength(1);

    await signIn(page, await page.locator(".secret").innerText(), "/-/twice/settings");
    await fillIn(page, { "to confirm": "twice" });
    expect(await press(page, "Destroy")).toMatch(/The cache was destroyed.*Restore/s);
  },
);

test("two sendings that overlap make one token, which no other credential is shown", async () => {
  const fields = { once: "1", name: "overlap", cache: "main", read: "on" };
  const send = async (token) => {
    const response = await post(server, "/-/tokens", fields, { Cookie: cookieFor(server, token) });
    return /class="secret">([^<]+)/.exec(await response.text())?.[1];
  };
  const [one, two] = await Promise.all([send(server.token), send(server.token)]);
  expect([typeof one, two]).toEqual(["string", one]);
  expect(await send(await server.mint(["read:main"]))).toBeUndefined();
});

testPage("the forms refuse and doubt what the command does, beside the field", {}, async (page) => {
  await create("closed", { private: true });
  await signIn(page, server.token, "/-/tokens?cache=closed");
  await fillIn(page, { Name: "ci", Read: false, "Push and pin": true, Lifetime: "0d" });
  await press(page, "Make the token");
  expect(await faultOf(page)).toMatch(/^Lifetime A lifetime of "0d" is over at once/);
  await fillIn(page, { Lifetime: "6m" });
  expect(await press(page, "Make the token")).toMatch(/not months.*also needs read:closed/s);

  const gappy = makePath("gappy", "gappy", { references: [makePath("lost", "")] });
  await server.add([gappy]);
  await page.goto("/-/main/pins");
  await fillIn(page, {
    Name: "brief",
    Path: gappy.hash,
    Lifetime: "0d",
    Protection: { choose: "on" },
  });
  await press(page, /^Pin$/);
  expect(await faultOf(page)).toContain("over at once");
  await fillIn(page, { Lifetime: "6m" });
  expect(await press(page, /^Pin$/)).toMatch(/is pinned.*not months.*lacks:\s+\S+-lost/s);
  expect(await follow(page, "Go on")).toMatch(/gappy protected/);
  await follow(page, /^brief$/);
  await follow(page, "Move or change");
  expect(await page.getByLabel("Lifetime").inputValue()).toBe("1h");
  await server.api("DELETE", "/caches/main/pins/brief");

  for (const [label, text, fault] of [
    ["Priority", "-1", "Give at least 0."],
    ["Largest path", "5", '"5" must be a number and a unit'],
    ["Denied names", "a/b", "No path's name can match"],
    ["Expires", "2001-01-01", "Give a date that is yet to come"],
    ["Upstream URL", "nowhere", "Give a URL that begins with https://"],
  ]) {
    await page.goto("/-/closed/settings");
    await fillIn(page, { [label]: text });
    await press(page, "Save");
    expect(await faultOf(page)).toContain(`${label} ${fault}`);
  }
});

testPage(
  "a cache's own admin manages it, its key and its tokens, and sees no other",
  {},
  async (page) => {
    await create("unit");
    await create("classified", { private: true });
    await server.api("POST", "/tokens", { name: "classified", permissions: ["read:classified"] });
    await server.add([first], { base: "/unit" });
    await server.api("PUT", "/caches/unit/pins/web", { path: first.hash });
    await signIn(page, await server.mint(["admin:unit"], { name: "lead" }), "/unit/");
    expect(await follow(page, "Settings")).toContain("These pins go with it: web.");
    expect(await page.content()).not.toMatch(/Quota|classified/);

    await fillIn(page, {
      "Largest path": "2GB",
      "Denied names": "*cuda* blob",
      "Inherits from": { choose: "main" },
      Expires: "7d",
      "Upstream URL": `${server.url}/unit`,
    });
    expect(await press(page, "Save")).toContain("it is this cache itself");
    const saved = await settingsOf("unit");
    expect(saved).toMatchObject({
      max_path_size: "2GB",
      deny: ["*cuda*", "blob"],
      inherit: "main",
    });
    expect(Math.round((Date.parse(saved.expires_at) - (await server.now())) / 3_600_000)).toBe(168);
    await fillIn(page, { Expires: "", Protection: { choose: "yes" }, "Remove this": true });
    expect(await press(page, "Save")).toContain("is protected, and refuses");

    const { publicKey } = await server.api("GET", "/caches/unit");
    expect(await press(page, "Add a new key")).toContain(`Old key\n${publicKey}`);
    await fillIn(page, { "Every client trusts": true });
    expect(await press(page, "Drop the old key")).not.toContain(publicKey);

    await follow(page, "make a token");
    expect(await page.locator("option").allInnerTexts()).toEqual(["unit"]);
    await fillIn(page, { Name: "member" });
    await press(page, "Make the token");
    expect(await follow(page, "Back to the tokens")).toMatch(/member.*by lead/s);
    for (const tab of ["Tokens", "Caches", "Audit log"])
      expect(await follow(page, tab)).not.toContain("classified");
    expect(await textOf(page)).toMatch(
      /token create.*key drop.*key rotate.*cache configure.*by lead/s,
    );
    const { tokens } = await server.api("GET", "/tokens");
    const { id } = tokens.find(({ name }) => name === "classified");
    expect((await page.goto(`/-/tokens/revoke?id=${id}`)).status()).toBe(404);
  },
);

testPage(
  "a member sees who did what and what needs a person, and a visitor does not",
  {},
  async (page) => {
    await create("watched");
    const base = "/watched";
    const token = await server.mint(["write:watched"], { name: "robot" });
    await server.add([first, makePath("bad", "x", { fields: { narSize: 1 } })], { base, token });
    await server.add([second], { base });
    await server.upload(lib, {
      base,
      token: await server.mint(["read:watched"], { name: "robot-2" }),
    });
    await server.status("/api/v1/caches/watched/pins/web", {
      method: "PUT",
      json: { path: first.hash },
      token,
    });
    for (const rest of [`paths/${first.hash}`, "pins", "pins/web", "overview", "audit"])
      expect(await (await visit(server, `/-/watched/${rest}`)).text()).not.toMatch(
        /robot\b|Dismiss/,
      );

    await signIn(page, await server.mint(["delete:watched"]), `/-/watched/paths/${first.hash}`);
    expect(await textOf(page)).toMatch(/Pushed\s+just now by robot/);
    expect(await follow(page, "Audit")).toContain("tool-2");
    await fillIn(page, { By: "robot", Since: "soon" });
    await press(page, "Show");
    expect(await faultOf(page)).toMatch(/^Since "soon" must be/);
    await fillIn(page, { Since: "2999-01-01" });
    expect(await press(page, "Show")).toContain("Nothing matches");
    await fillIn(page, { Since: "1h" });
    const pushes = await press(page, "Show");
    expect([pushes.includes("tool-1"), pushes.includes("tool-2")]).toEqual([true, false]);
    expect(await follow(page, "Pin moves")).toMatch(/pin web.*by robot.*tool-1/s);

    expect(await follow(page, "Overview")).toMatch(
      /Needs attention.*1 rejected path.*by robot-2.*1 refused request/s,
    );
    expect(await press(page, "Dismiss bad")).not.toContain("1 rejected path");
  },
);

test.for([
  [[], []],
  [["write:main"], ["Pin…", ">Pin<"]],
  [["delete:main"], ["Delete…", ">Unpin…<"]],
  [["admin"], ["Pin…", ">Pin<", "Delete…", ">Unpin…<", ">Settings<", ">Admin<", "Start one"]],
])("a visitor with %j is offered %j", async ([permissions, offered]) => {
  await server.api("PUT", "/caches/main/pins/kept", { path: first.hash });
  const Cookie = cookieFor(server, await server.mint(permissions, { name: "visitor" }));
  let html = "";
  for (const path of [`paths/${first.hash}`, "pins", "overview"])
    html += await (await visit(server, `/-/main/${path}`, { Cookie })).text();
  const controls = ["Pin…", ">Pin<", "Delete…", ">Unpin…<", ">Settings<", ">Admin<", "Start one"];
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

import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { snippetsFor } from "../../src/web/snippets.ts";
import { testNix } from "../support/nix.ts";
import { makePath, symlink } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";
import { follow, pageTests, textOf } from "./tabs.ts";

const MARKUP = '<img src=x onerror="window.ran=1">';
const SCRIPT = "<script>window.ran = 1</script>";

const lib = makePath("lib-1.0", { "lib.txt": "the library" });
const old = makePath("app-1.0", { share: { "notes.txt": "old notes" } });
const drv = makePath(
  "app-2.0.drv",
  `Derive([("out","${old.storePath}","","")],[],[],"x86_64-linux","/bin/sh",[],[("hook","<b>bold</b>")])`,
);
const app = makePath(
  "app-2.0",
  {
    [MARKUP]: "markup",
    borrowed: symlink(`${lib.storePath}/lib.txt`),
    share: { "notes.txt": "new notes", "page.html": SCRIPT, ["long".repeat(60)]: "x".repeat(500) },
  },
  { references: [lib], fields: { deriver: drv.path } },
);
const broken = makePath("broken", "", { nar: hashOf(lib.nar).digest });
const waiting = makePath("waiting", { file: "not ingested" });
const secret = makePath("classified-1.0", { "plan.txt": "the plan" });

const server = await startSharedServer({
  settings: { caches: { team: { private: true }, empty: {} } },
});
const testPage = pageTests(server);

beforeAll(async () => {
  await server.add([lib, old, drv, app, broken]);
  await server.add([secret], { base: "/team" });
  await server.status(`/log/${drv.path}`, {
    method: "PUT",
    body: `\u001b[1mcompiling\u001b[0m ${SCRIPT}`,
  });
  await server.api("PUT", "/caches/main/pins/release", { path: app.hash });
  await server.finish("gc", {});
  await server.holdIngestion();
  await server.upload(waiting);
});

const pageOf = (path, rest = "") => `/-/main/paths/${path.hash}${rest}`;

testPage(
  "the key is copied, and a path found by keyboard",
  { permissions: ["clipboard-read", "clipboard-write"] },
  async (page) => {
    await page.goto("/");
    await page.getByRole("button", { name: "Copy Public key" }).press("Enter");
    await page.getByText("Copied").waitFor();
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(server.publicKey);
    await page.keyboard.type("/app 1.0\n");
    await page.waitForURL(/paths\?q=app\+1\.0$/);
    expect(await page.locator("a.path").allInnerTexts()).toEqual([
      `${old.hash.slice(0, 8)} app-1.0`,
    ]);
  },
);

testPage(
  "a path's pages lead to one another, without script",
  { javaScriptEnabled: false },
  async (page) => {
    await page.goto(pageOf(app));
    expect(await textOf(page)).toContain(app.storePath);
    await follow(page, /^share$/);
    expect(await follow(page, "notes.txt")).toContain("new notes");
    expect(await follow(page, /^Log$/)).toContain(`compiling ${SCRIPT}`);
    await follow(page, "Closure");
    expect(await follow(page, "Why lib-1.0?")).toContain("Why it depends on lib-1.0");
    await follow(page, "Compare");
    expect(await follow(page, "app-1.0")).toMatch(/changed\s+share\/notes.txt/);
    await follow(page, "Summary");
    expect(await follow(page, "borrowed")).toContain("the library");
    await page.goto(pageOf(drv));
    await page.getByText("1 environment variable").click();
    expect(await textOf(page)).toMatch(/x86_64-linux.*<b>bold<\/b>/s);
  },
);

testPage("stored names and files stay text", {}, async (page) => {
  const files = `/api/v1/caches/main/paths/${app.hash}/files`;
  for (const [url, text] of [
    [files, MARKUP],
    [pageOf(app, "/files/share/page.html"), SCRIPT],
    [`/-/main/paths?q=${encodeURIComponent(`">${MARKUP}`)}`, MARKUP],
    [`${files}/share/page.html`, SCRIPT],
  ]) {
    await page.goto(url);
    expect(await page.locator("body").innerText()).toContain(text);
    expect(await page.evaluate(() => window.ran)).toBeUndefined();
  }
  expect(await page.evaluate(() => window.origin)).toBe("null");
});

testPage("lists are paged, and empty ones say what to do", {}, async (page) => {
  await page.goto("/-/main/paths?limit=3");
  const first = await page.locator("a.path").allInnerTexts();
  await follow(page, "Next page");
  expect(new Set([...first, ...(await page.locator("a.path").allInnerTexts())]).size).toBe(5);
  await page.goto("/empty");
  expect(await follow(page, "Paths")).toContain("This cache is empty");
  expect((await page.goto(pageOf(broken))).status()).toBe(404);
  expect(await textOf(page)).toMatch(/is rejected: .*NAR/);
});

testPage(
  "the overview shows uploads and pins, and nothing of a private cache",
  {},
  async (page) => {
    await page.goto("/-/main/overview");
    expect(await textOf(page)).toMatch(
      /waiting pending.*broken rejected\s+.*NAR.*release.*app-2\.0/s,
    );
    expect(await page.content()).not.toMatch(/team|classified|Freed|whole bucket/);
    expect(await follow(page, "waiting")).toContain("awaits ingestion");
  },
);

const reader = { username: "anyone", password: await server.mint(["read:team"]) };

testPage(
  "a token opens a private cache, and the bucket's figures",
  { httpCredentials: reader },
  async (page) => {
    await page.goto("/?sign-in=main");
    expect(await follow(page, "Overview")).toMatch(/Freed.*The whole bucket/s);
    await page.getByLabel("choose another").click();
    await follow(page, "team");
    await follow(page, "Paths");
    await follow(page, "classified");
    await follow(page, "plan.txt");
    await Promise.all([page.waitForEvent("load"), page.getByRole("link", { name: "Raw" }).click()]);
    expect(await page.locator("body").innerText()).toBe("the plan");
  },
);

const admin = { username: "anyone", password: server.token };

testPage(
  "no page is wider than a phone",
  { viewport: { width: 340, height: 700 }, colorScheme: "dark", httpCredentials: admin },
  async (page) => {
    const tabs = ["", "/closure", "/files/share", `/files/share/${"long".repeat(60)}`];
    const others = [pageOf(old, `/diff/${app.hash}`), "/-/main/paths", "/-/main/overview"];
    const name = "long".repeat(15);
    await server.api("POST", "/caches", { name });
    await server.api("POST", "/tokens", { name, permissions: [`read:${name}`] });
    const forms = [`${name}/settings`, "main/pins", "caches", "tokens", "collection", "sign-in"];
    forms.push("main/pins/release", "main/audit", "audit");
    others.push(pageOf(lib, "/delete"), ...forms.map((rest) => `/-/${rest}`));
    for (const url of ["/?sign-in=main", ...tabs.map((tab) => pageOf(app, tab)), ...others]) {
      await page.goto(url);
      const clipped = await page.evaluate(
        () =>
          [...document.querySelectorAll("html, .card")].filter(
            (each) => each.scrollWidth > each.clientWidth,
          ).length,
      );
      expect([url, clipped]).toEqual([url, 0]);
    }
  },
);

testPage(
  "on a phone, Compare has sizes, and a long log opens at its end",
  { viewport: { width: 340, height: 700 } },
  async (page) => {
    await page.goto(pageOf(old, `/diff/${app.hash}`));
    expect(await textOf(page)).toMatch(/share\/page.html\s+31 B/);
    await page.goto(pageOf(lib, "/diff"));
    expect(await textOf(page)).toContain("No other path matches “lib”");

    const lines = Array.from({ length: 60_000 }, (_, n) => `building step ${n}\n`);
    await server.status(`/log/${drv.path}`, {
      method: "PUT",
      body: `${lines.join("")}error: it broke\n`,
    });
    await page.goto(pageOf(app, "/log"));
    expect(await textOf(page)).toMatch(
      /last 512.0 KiB\s+Raw\s+building step 3\d+\n.*error: it broke\s*$/s,
    );
    const [box, text] = await Promise.all(
      ["pre", "pre code"].map((part) => page.locator(part).boundingBox()),
    );
    expect(Math.abs(box.y + box.height - text.y - text.height)).toBeLessThan(30);
    expect(box.height).toBeLessThan(700);
  },
);

testNix("newest", "the text at / is a nix.conf that works", async (machine) => {
  const nix = machine(undefined, [await (await server.fetch("/")).text()]);
  await nix.nixStore(["--realise", app.storePath]);
  expect(await nix.dump(lib)).toEqual(lib.nar);
});

testNix("newest", "a refusal that is appended to nix.conf does not break it", async (machine) => {
  const response = await server.fetch("/team/", { token: null });
  expect(response.status).toBe(401);
  const nix = machine(undefined, [await response.text(), await (await server.fetch("/")).text()]);
  await nix.nixStore(["--realise", lib.storePath]);
  expect(await nix.dump(lib)).toEqual(lib.nar);
});

testPage(
  "the set-up page offers the commands, and the Action's own audience",
  { httpCredentials: admin },
  async (page) => {
    await page.goto("/?sign-in=team");
    const action = readFileSync(new URL("../../infra/action/action.yml", import.meta.url), "utf8");
    const [, audience] = /^ {2}audience:.*?default: (\S+)/ms.exec(action);
    const text = await textOf(page);
    expect(text).toContain(`narthex login ${server.url}/team\nnarthex use ${server.url}/team`);
    expect(text).toContain("narthex push --cache team ./result");
    expect(text).toContain(`url: ${server.url}/team\n      push:`);
    const toml = await page.getByLabel("Copy The deployment's settings").getAttribute("data-copy");
    expect(loadConfig(toml, {}).oidc).toMatchObject([
      {
        audience,
        rules: [
          { permissions: ["read:team"] },
          { claims: { event_name: "push" }, permissions: ["write:team"] },
        ],
      },
    ]);
  },
);

test("the workflow names an audience that is not the Action's", () => {
  const issuers = [{ issuer: "https://token.actions.githubusercontent.com", audience: "a: b" }];
  const { workflow, oidc } = snippetsFor(
    { name: "main", settings: {} },
    new URL(server.url),
    issuers,
  );
  expect([workflow, oidc]).toEqual([expect.stringContaining('audience: "a: b"'), undefined]);
});

const asBrowser = { token: null, headers: { Accept: "text/html,*/*" } };

test.each(["/nope", "/nope/", "/main/nope", "/-/nope/paths", "/-/main/nope"])(
  "%s is a page with a way on for a browser, and one line for any other client",
  async (path) => {
    const response = await server.fetch(path, asBrowser);
    expect([response.status, await response.text()]).toEqual([
      404,
      expect.stringContaining("Go to the front page"),
    ]);
    const { status, headers } = await server.fetch(path, { token: null });
    expect([status, headers.get("Content-Type")]).toEqual([404, "text/plain; charset=utf-8"]);
  },
);

test("a trailing slash is dropped, and Nix's own misses stay plain", async () => {
  const slashed = await server.fetch("/-/main/paths/?q=app", asBrowser);
  expect(slashed.headers.get("Location")).toBe("/-/main/paths?q=app");
  const missed = await server.fetch(`/${secret.hash}.narinfo`, asBrowser);
  expect([missed.status, await missed.text()]).toEqual([404, "no such path\n"]);
});

test.each(["/team/", "/-/team/paths", "/-/team/overview", `/-/team/paths/${secret.hash}/files`])(
  "%s asks for a token, and explains how to give it",
  async (path) => {
    const response = await server.fetch(path, asBrowser);
    expect(response.status).toBe(401);
    expect(response.headers.get("WWW-Authenticate")).toMatch(/^Basic/);
    const html = await response.text();
    expect(html).toContain("as the password");
    expect(html).not.toMatch(/classified|plan\.txt/);
  },
);

test("a token for another cache is refused, and can be replaced", async () => {
  const init = { ...asBrowser, token: await server.mint(["read:other"]) };
  expect(await server.status("/team/", init)).toBe(403);
  expect(await server.status("/?sign-in=team", init)).toBe(401);
});

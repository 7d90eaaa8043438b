import { createServer } from "node:http";
import { expect, onTestFinished } from "vitest";
import { afterFile } from "../support/cleanup.ts";
import { testWith } from "../support/programs.ts";
import { CHROMIUM, launchChromium } from "./browser.ts";

const browsers = [];

function fileBrowser() {
  if (browsers.length === 0) {
    browsers.push(launchChromium());
    afterFile(async () => (await browsers.pop()).close());
  }
  return browsers[0];
}

/** Each test's body gets a fresh tab. Any script error, or anything that the CSP blocks, fails it. */
export function pageTests(server) {
  return (name, options, body) =>
    testWith([CHROMIUM], name, async () => {
      const context = await (await fileBrowser()).newContext({ baseURL: server.url, ...options });
      onTestFinished(() => context.close());
      const page = await context.newPage();
      const complaints = [];
      page.on("pageerror", (error) => complaints.push(error.message));
      page.on(
        "console",
        (line) => /Content.Security/.test(line.text()) && complaints.push(line.text()),
      );
      await body(page);
      expect(complaints).toEqual([]);
    });
}

export const textOf = (page) => page.locator("main").innerText();

/** The label of the field at fault, and what is said beside it. */
export async function faultOf(page) {
  return (await page.locator(".field:has([aria-invalid])").innerText()).replace(/\s+/g, " ");
}

async function activate(page, role, name) {
  await Promise.all([page.waitForEvent("load"), page.getByRole(role, { name }).first().click()]);
  return textOf(page);
}

export const follow = (page, name) => activate(page, "link", name);
export const press = (page, name) => activate(page, "button", name);

/** By label. `true` and `false` are for checkboxes, and `{ choose }` for a list. */
export async function fillIn(page, fields) {
  for (const [label, value] of Object.entries(fields)) {
    const field = page.getByLabel(label).first();
    if (typeof value === "boolean") await field.setChecked(value);
    else if (value.choose) await field.selectOption(value.choose);
    else await field.fill(value);
  }
}

export async function signIn(page, token, to = "/") {
  await page.goto(`/-/sign-in?to=${encodeURIComponent(to)}`);
  await page.getByLabel("Token", { exact: true }).fill(token);
  return press(page, "Sign in");
}

/** Another origin on loopback. It is the same site, as a sibling subdomain is, so it gets cookies. */
export async function otherSite(html) {
  const site = createServer((_, response) => {
    response.setHeader("Content-Type", "text/html");
    response.end(html);
  });
  await new Promise((resolve) => site.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void site.close());
  return `http://127.0.0.1:${site.address().port}`;
}

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { deploy } from "../../infra/deploy/deploy.ts";
import { detachDomains } from "../../infra/deploy/domains.ts";
import { Wrangler } from "../../infra/deploy/wrangler.ts";
import { startStandIn } from "../bucket/s3.ts";
import { scratch } from "../support/programs.ts";
import { OFFLINE } from "./account.ts";

// The real wrangler, with a server on loopback in the place of Cloudflare's API.

const TOKEN = "the-api-token";

const json = (status, body) => ({
  status,
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify({
    success: status === 200,
    errors: [],
    messages: [],
    result: null,
    ...body,
  }),
});
const refusal = (status, code, message) => json(status, { errors: [{ code, message }] });

/** `answers` maps a pattern of "METHOD path" to a result or a refusal. Anything else is missing. */
async function startApi(answers) {
  const calls = [];
  const url = await startStandIn(({ method, url, headers }) => {
    const call = `${method} ${url.replace(/^\/accounts\/\w+|\?.*/g, "")}`;
    calls.push(call);
    if (headers.authorization !== `Bearer ${TOKEN}`) return refusal(403, 10_000, "Who are you?");
    const [, answer] = Object.entries(answers).find(([each]) => new RegExp(each).test(call)) ?? [];
    if (!answer) return refusal(404, 10_007, "This Worker does not exist on your account.");
    return answer.status ? answer : json(200, { result: answer });
  });
  const home = scratch();
  const environment = {
    ...OFFLINE,
    HOME: home,
    XDG_CONFIG_HOME: home,
    CLOUDFLARE_API_BASE_URL: url,
    CLOUDFLARE_API_TOKEN: TOKEN,
    CLOUDFLARE_ACCOUNT_ID: "a".repeat(32),
  };
  for (const [name, value] of Object.entries(environment)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  const changes = () => calls.filter((call) => !call.startsWith("GET"));
  return { changes, around: { home, cwd: home, environment, say() {} } };
}

test("on the Free plan, the only change that is attempted is the one that is refused", async () => {
  const { changes, around } = await startApi({
    "GET /workers/subdomain": { subdomain: "team" },
    "^(PUT|POST) ": refusal(400, 100_328, "CPU limits are not supported for the Free plan."),
  });
  await expect(deploy({ name: "narthex" }, around)).rejects.toThrow("needs Workers Paid");
  expect(changes()).toEqual(["PUT /workers/scripts/narthex"]);
});

test("it learns from the deployed version that a cache is private", async () => {
  const bindings = [
    { name: "NARTHEX", type: "json", json: { caches: { main: { private: true } } } },
  ];
  const { changes, around } = await startApi({
    "/secrets$": [],
    "/deployments$": { deployments: [{ versions: [{ version_id: "v1", percentage: 100 }] }] },
    "/versions/v1$": { id: "v1", resources: { bindings } },
  });
  const opening = deploy({ name: "narthex", config: false }, around);
  await expect(opening).rejects.toThrow("main is private now");
  expect(changes()).toEqual([]);
});

test("a domain is detached with wrangler's login, which no log gets to keep", async () => {
  const { changes, around } = await startApi({
    "/workers/domains": [{ id: "d1", hostname: "cache.example.org", service: "narthex" }],
  });
  await detachDomains("narthex", new Wrangler(scratch(), { name: "narthex" }), around);
  expect(changes()).toEqual(["DELETE /workers/domains/d1"]);
  const files = readdirSync(around.home, { recursive: true, withFileTypes: true });
  const written = files
    .filter((each) => each.isFile())
    .map((each) => join(each.parentPath, each.name));
  expect(written.filter((file) => readFileSync(file, "utf8").includes(TOKEN))).toEqual([]);
});

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "@cdktf/hcl2json";
import { expect, test } from "vitest";
import { LIFECYCLE_RULE, LOCATIONS } from "../../infra/deploy/account.ts";
import { makePlan } from "../../infra/deploy/plan.ts";
import { PROJECT_ROOT, readWranglerSettings } from "../../infra/local/project.ts";
import { loadConfig } from "../../src/config/config.ts";
import { CRON_INTERVAL } from "../../src/store/dispatch/cron.ts";

const folder = join(PROJECT_ROOT, "infra/terraform");
const text = readdirSync(folder)
  .filter((name) => name.endsWith(".tf"))
  .map((name) => readFileSync(join(folder, name), "utf8"))
  .join("\n");
const { resource, variable, locals } = await parse("module.tf", text);
const wrangler = readWranglerSettings();

/** A value with its plain references followed, and variables at their defaults. */
function resolved(value) {
  const follow = (_, kind, name, field) =>
    kind === "var" ? variable[name][0].default : resolved(resource[kind][name][0][field]);
  return JSON.parse(JSON.stringify(value), (_, each) =>
    typeof each === "string"
      ? each.replace(/\$\{(\w+)\.(\w+)(?:\.(\w+_name|name))?\}/g, follow)
      : each,
  );
}

const only = (kind) => resolved(resource[`cloudflare_${kind}`].this[0]);

test("the Worker runs as wrangler.toml says", () => {
  const { name, observability, compatibility_date, compatibility_flags, limits } = wrangler;
  expect(only("worker")).toMatchObject({ name, observability });
  expect(only("worker_version")).toMatchObject({ compatibility_date, compatibility_flags, limits });
  expect(only("workers_cron_trigger").schedules).toEqual(
    wrangler.triggers.crons.map((cron) => ({ cron })),
  );
});

test("it has the same bindings and secrets", () => {
  expect(resolved(locals[0].bindings)).toMatchObject([
    ...wrangler.r2_buckets.map(({ binding, bucket_name }) => ({ name: binding, bucket_name })),
    ...wrangler.queues.producers.map(({ binding, queue }) => ({
      name: binding,
      queue_name: queue,
    })),
    ...Object.keys(wrangler.vars).map((name) => ({ type: "plain_text", name })),
    ...makePlan("narthex", {}).secrets.map((name) => ({ type: "secret_text", name })),
  ]);
  expect(loadConfig(variable.settings[0].default, {}).caches).toHaveLength(1);
  for (const name of ["signing_key", "token_secret", "secrets"]) {
    expect(variable[name][0].sensitive).toBe(true);
  }
});

test("the queues are consumed alike", () => {
  const consumers = Object.values(resource.cloudflare_queue_consumer).map(([consumer]) => ({
    queue: resolved(consumer.queue_id.replace("queue_id", "queue_name")),
    max_batch_size: consumer.settings.batch_size,
    max_batch_timeout: consumer.settings.max_wait_time_ms / 1000,
    max_retries: consumer.settings.max_retries,
    dead_letter_queue: consumer.dead_letter_queue && resolved(consumer.dead_letter_queue),
  }));
  expect(new Set(consumers)).toEqual(new Set(wrangler.queues.consumers));
});

test("the bucket has the rule that `narthex deploy` gives it", () => {
  const condition = { max_age: LIFECYCLE_RULE.days * 86_400 };
  expect(only("r2_bucket_lifecycle").rules).toMatchObject([
    { id: LIFECYCLE_RULE.id, abort_multipart_uploads_transition: { condition } },
  ]);
});

test("a bucket can lie wherever `narthex deploy` can put one", () => {
  expect(resource.cloudflare_r2_bucket.this[0].location).toMatch(/^\$\{var\.location\}$/);
  const [{ condition }] = variable.location[0].validation;
  expect(JSON.parse(/\[.*\]/.exec(condition)[0])).toEqual(LOCATIONS);
});

test("the cron's interval is the one that the code assumes", () => {
  expect(wrangler.triggers.crons).toEqual([`*/${CRON_INTERVAL / 60_000} * * * *`]);
});

test("everything that it refers to is declared, and every variable is used", () => {
  const used = new Set(Array.from(text.matchAll(/\bvar\.(\w+)/g), ([, name]) => name));
  expect(used).toEqual(new Set(Object.keys(variable)));
  for (const [reference, kind, name] of text.matchAll(/\b(cloudflare_\w+)\.(\w+)/g)) {
    expect(resource[kind]?.[name], reference).toBeDefined();
  }
});

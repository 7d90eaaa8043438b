import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { parse, stringify } from "yaml";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { run } from "../support/processes.ts";
import { PROMTOOL, scratch, testWith } from "../support/programs.ts";

const RULES = join(PROJECT_ROOT, "infra/prometheus/alerts.yml");
const { rules } = parse(readFileSync(RULES, "utf8")).groups[0];

/** For each alert: its series, with a healthy value and a bad one two hours after the epoch. */
const CASES = {
  NarthexNotScraped: { counted_timestamp_seconds: [1, "_"] },
  NarthexPushesRefused: {
    'last_refused_push_timestamp_seconds{cache="a",cause="forbidden"}': [60, 7000],
    'last_refused_push_timestamp_seconds{cache="a",cause="unauthenticated"}': [7000, 7000],
  },
  NarthexPathsInTrouble: { 'uploads{state="damaged"}': [0, 1], 'uploads{state="pending"}': [5, 5] },
  NarthexIngestionStalled: { oldest_pending_timestamp_seconds: [7000, 60] },
  NarthexCollectionInTrouble: { collection_failed: [0, 0], collection_overdue: [0, 1] },
  NarthexUpstreamFailing: { failing_upstreams: [0, 1] },
  NarthexSettingsUnusable: { settings_warnings: [0, 1] },
  NarthexQuotaNearlyUsed: { quota_used_bytes: [80, 95], quota_bytes: [100, 100] },
  NarthexTokenExpiring: { tokens_expiring: [0, 2] },
};

testWith([PROMTOOL], "each alert fires when it should, and only then", async () => {
  await run(PROMTOOL, ["check", "rules", RULES]);
  expect(Object.keys(CASES)).toEqual(rules.map(({ alert }) => alert));
  const tests = Object.entries(CASES).flatMap(([alert, series]) =>
    [0, 1].map((firing) => ({
      interval: "1m",
      input_series: Object.entries(series).map(([name, values]) => ({
        series: `narthex_${name}`,
        values: values[firing] === "_" ? "_x120" : `${values[firing]}+0x120`,
      })),
      promql_expr_test: [
        {
          expr: `count(ALERTS{alertname="${alert}",alertstate="firing"}) or vector(0)`,
          eval_time: "2h",
          exp_samples: [{ labels: "{}", value: firing }],
        },
      ],
    })),
  );
  const file = join(scratch(), "tests.yml");
  writeFileSync(file, stringify({ rule_files: [RULES], tests }));
  await run(PROMTOOL, ["test", "rules", file]);
});

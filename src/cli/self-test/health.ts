import type { z } from "zod";
import type { NarthexClient } from "../../client/index.ts";
import type { CronSchema, UpstreamsSchema } from "../../contract/status.ts";
import { type Look, problem } from "./report.ts";

// What only the Worker can see.

export function askAboutCron(
  { http }: NarthexClient,
  isJustDeployed = false,
): Promise<z.infer<typeof CronSchema>> {
  return http.json("POST", "/api/v1/health/cron", {
    repeatable: true,
    query: isJustDeployed ? { deployed: "" } : {},
  });
}

export async function checkCron(client: NarthexClient): ReturnType<Look> {
  const { lastNotedTick, dueBy, overdue } = await askAboutCron(client);
  if (overdue) {
    throw problem(
      lastNotedTick ? `no tick has been noted since ${lastNotedTick}` : "it has never ticked",
      "check that the Worker has its cron trigger, and look for the cron's errors in its log",
    );
  }
  if (lastNotedTick) return `it ticked at ${lastNotedTick}, and notes one tick an hour`;
  return { skipped: `its first tick is due by ${dueBy}; run this again then` };
}

export async function checkUpstreams({ http }: NarthexClient): ReturnType<Look> {
  const path = "/api/v1/health/upstreams";
  const { upstreams } = await http.json<z.infer<typeof UpstreamsSchema>>("GET", path);
  if (upstreams.length === 0) return { skipped: "there are none" };
  const failures = upstreams.flatMap(({ url, problem }) => (problem ? `${url}: ${problem}` : []));
  if (failures.length > 0) throw new Error([...new Set(failures)].join(". "));
  return `the Worker reaches ${[...new Set(upstreams.map(({ url }) => url))].join(", ")}`;
}

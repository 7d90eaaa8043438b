import { z } from "zod";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { timestamp } from "../../contract/fields.ts";
import { CronSchema, UpstreamsSchema } from "../../contract/status.ts";
import { messageOf } from "../../errors.ts";
import { cronStanding } from "../../store/dispatch/ticks.ts";
import { checkReachable } from "../../store/upstream/binary-cache.ts";
import { type Route, route } from "../route.ts";

/** What the self-test cannot see from outside. */
export const HEALTH_ROUTES: readonly Route[] = [
  route({
    method: "POST",
    path: "/api/v1/health/cron",
    access: "admin",
    summary: "Whether the cron ticks. If it never has, this starts the wait for its first tick",
    query: z.object({
      deployed: z.string().optional().describe("Starts that wait again, if it is overdue"),
    }),
    result: CronSchema,
    async handle({ store, query }) {
      const { lastNotedTick, dueBy } = await cronStanding(store, query.deployed !== undefined);
      return {
        lastNotedTick: timestamp(lastNotedTick),
        dueBy: timestamp(dueBy),
        overdue: store.clock.now() > dueBy,
      };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/health/upstreams",
    access: "admin",
    summary: "Whether the Worker can read each upstream of each cache",
    result: UpstreamsSchema,
    async handle({ caches, send }) {
      const all = (await caches.all()).flatMap(({ upstreams = [], storeDir }) =>
        upstreams.map((upstream) => ({ upstream, storeDir })),
      );
      const upstreams = await mapConcurrently(all, async ({ upstream, storeDir }) => ({
        url: upstream.url.href,
        problem: await checkReachable(upstream, storeDir, send).then(() => null, messageOf),
      }));
      return { upstreams };
    },
  }),
];

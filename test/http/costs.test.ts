import { beforeAll, expect, test } from "vitest";
import { startSharedServer } from "../support/server.ts";
import { COSTS, fill, requestsTo, SETTINGS } from "./costs.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: SETTINGS, production: { throttle: false } });
  await fill(server);
}, 300_000);

test.for(COSTS)(
  "$name cost a stranger at most $calls bucket calls",
  { timeout: 400_000 },
  async ({ members, calls }) => {
    const costs = [];
    for (const route of members) {
      for (const { prepare, send } of requestsTo(server, route)) {
        await prepare();
        await server.tally();
        const status = await send();
        costs.push({
          route: `${route.method} ${route.path}`,
          status,
          calls: (await server.tally()).calls.length,
        });
      }
    }
    expect(costs.filter((cost) => cost.calls > calls || cost.status >= 500)).toEqual([]);
    // A bound that nothing comes near would hold whatever the code did.
    expect(Math.max(...costs.map((cost) => cost.calls))).toBeGreaterThan(calls / 5);
  },
);

import { beforeAll, expect, test } from "vitest";
import { ROUTES } from "../../functions/routes.ts";
import { startSharedServer } from "../support/server.ts";
import { COSTS, fill, membersOf, requestsTo, SETTINGS } from "./costs.ts";

let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: SETTINGS, production: { throttle: false } });
  await fill(server);
}, 300_000);

test.for(COSTS)(
  "$name cost a stranger at most $calls bucket calls",
  { timeout: 400_000 },
  async (cost) => {
    const { calls } = cost;
    const costs = [];
    for (const route of membersOf(cost, ROUTES)) {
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
    expect(costs.filter((each) => each.calls > calls || each.status >= 500)).toEqual([]);
    // A bound that nothing comes near would hold whatever the code did.
    expect(Math.max(...costs.map((each) => each.calls))).toBeGreaterThan(calls / 5);
  },
);

import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { ORDERS, type Order } from "../../contract/queries.ts";
import { PathHashSchema, Time } from "../../contract/values.ts";
import type { Cache } from "../cache.ts";
import type { PathSummary } from "../paths/catalog.ts";
import { Leaders, type Rank, rankOf } from "./order.ts";

// No request can read all of a large catalog. A collection does, and notes who leads in each order.

export const RANKED_PATHS = 1000;

const RankingSchema = z.object({
  at: Time,
  /** An earlier release knew fewer orders. */
  leaders: z.partialRecord(
    z.enum(ORDERS),
    z.array(z.object({ key: z.number().or(z.string()), hash: PathHashSchema })),
  ),
});

export type Ranking = z.infer<typeof RankingSchema>;

export function rankingOf(cache: Cache): Table<Ranking, "ranking"> {
  return cache.table("state", RankingSchema, { isExpendable: true });
}

export class Ranker {
  readonly #leaders = new Map(ORDERS.map((order) => [order, new Leaders<Rank>(RANKED_PATHS)]));

  offer(summary: PathSummary): void {
    for (const [order, leaders] of this.#leaders) leaders.offer(rankOf(summary, order));
  }

  finish(at: number): Ranking {
    const lists = Array.from(this.#leaders, ([order, leaders]) => [order, leaders.inOrder()]);
    return { at, leaders: Object.fromEntries(lists) as Record<Order, Rank[]> };
  }
}

import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { randomId } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { Time } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import type { Cache } from "../cache.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";

// How a cache's own objects are deleted while pushes go on. The deleter posts a notice and then
// looks for claims; a push writes its claim and then looks for notices. Whichever is second sees
// the other, so nothing is deleted that a push has been told it can have.

const BoardSchema = z.object({
  notices: z.array(z.object({ id: z.string(), postedAt: Time, keys: z.array(z.string()) })),
});

type Notice = z.infer<typeof BoardSchema>["notices"][number];

/** A deleter stops this long before others may take it for dead. */
const SAFETY_MARGIN = 5 * MINUTE;

function boardOf(cache: Cache): Table<z.infer<typeof BoardSchema>, "notices"> {
  return cache.table("state", BoardSchema);
}

function inForce(cache: Cache, notices: readonly Notice[] = []): Notice[] {
  return notices.filter(({ postedAt }) => cache.store.clock.now() < postedAt + INVOCATION_LIMIT);
}

/** The keys that may vanish at any moment. Read this before looking at the keys themselves. */
export async function keysUnderNotice(cache: Cache): Promise<ReadonlySet<string>> {
  const board = await boardOf(cache).get("notices");
  return new Set(inForce(cache, board?.notices).flatMap(({ keys }) => keys));
}

/** Deletes those of at most 1,000 keys that `confirm`, asked under notice, still finds unwanted. */
export async function deleteWithNotice(
  cache: Cache,
  keys: readonly string[],
  confirm: () => Promise<(key: string) => boolean>,
): Promise<string[]> {
  if (keys.length === 0) return [];
  const { bucket, clock } = cache.store;
  const notice = { id: randomId(), postedAt: clock.now(), keys: [...keys] };
  const post = (...mine: Notice[]): Promise<unknown> =>
    boardOf(cache).update("notices", (board) => ({
      notices: [...inForce(cache, board?.notices).filter(({ id }) => id !== notice.id), ...mine],
    }));
  try {
    await post(notice);
    const unwanted = keys.filter(await confirm());
    if (clock.now() > notice.postedAt + INVOCATION_LIMIT - SAFETY_MARGIN) {
      throw new NarthexError("unavailable", "a deletion took too long to confirm; try again");
    }
    await bucket.delete(unwanted);
    return unwanted;
  } finally {
    await post();
  }
}

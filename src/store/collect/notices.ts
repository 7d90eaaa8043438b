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
  /** Differs after every change, even one that a later change undoes. */
  revision: z.string().optional(),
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

export interface Notices {
  /** The keys that may vanish at any moment. */
  readonly keys: ReadonlySet<string>;
  readonly revision: string | undefined;
}

/** Read this before looking at the keys themselves. */
export async function readNotices(cache: Cache): Promise<Notices> {
  const board = await boardOf(cache).get("notices");
  return {
    keys: new Set(inForce(cache, board?.notices).flatMap(({ keys }) => keys)),
    revision: board?.revision,
  };
}

/** Ends those of at most 1,000 keys that `confirm`, asked under notice, still finds unwanted. */
export async function endWithNotice(
  cache: Cache,
  keys: readonly string[],
  confirm: () => Promise<(key: string) => boolean>,
  end: (keys: readonly string[]) => Promise<unknown>,
): Promise<string[]> {
  if (keys.length === 0) return [];
  const { clock } = cache.store;
  const notice = { id: randomId(), postedAt: clock.now(), keys: [...keys] };
  const post = (...mine: Notice[]): Promise<unknown> =>
    boardOf(cache).update("notices", (board) => ({
      revision: randomId(),
      notices: [...inForce(cache, board?.notices).filter(({ id }) => id !== notice.id), ...mine],
    }));
  try {
    await post(notice);
    const unwanted = keys.filter(await confirm());
    if (clock.now() > notice.postedAt + INVOCATION_LIMIT - SAFETY_MARGIN) {
      throw new NarthexError("unavailable", "a deletion took too long to confirm; try again");
    }
    await end(unwanted);
    return unwanted;
  } finally {
    await post();
  }
}

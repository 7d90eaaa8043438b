import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { randomId, utf8 } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { Time } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import type { Cache } from "../cache.ts";
import { DELETION_LIMIT, INVOCATION_LIMIT } from "../jobs/limits.ts";

// How a cache's own objects are deleted while pushes go on. The deleter posts a notice and then
// looks for claims; a push writes its claim and then looks for notices. Whichever is second sees
// the other, so nothing is deleted that a push has been told it can have.

/**
 * A deleter waits this long between its notice or flag and its look for claims. So a push whose
 * claim is written faster than this may look at the same time, and save its client a round trip.
 */
export const HEAD_START = SECOND;

/** Covers the calls of one look, and the difference between two machines' clocks. */
const LATELY = MINUTE;

const BoardSchema = z.object({
  changedAt: Time.optional(),
  notices: z.array(
    z.object({
      id: z.string(),
      postedAt: Time,
      /** Every push reads them, so each is only a CRC-32. Format 1 has the keys themselves. */
      keys: z.array(z.union([z.int(), z.string()])),
    }),
  ),
});

type Notice = z.infer<typeof BoardSchema>["notices"][number];

/** About 300 kB. */
export const MAX_NOTICED_KEYS = 25_000;

function boardOf(cache: Cache): Table<z.infer<typeof BoardSchema>, "notices"> {
  return cache.table("state", BoardSchema, { isExpendable: true });
}

function inForce(cache: Cache, notices: readonly Notice[] = []): Notice[] {
  return notices.filter(({ postedAt }) => cache.store.clock.now() < postedAt + INVOCATION_LIMIT);
}

export interface Notices {
  /** The keys that may vanish at any moment. */
  readonly keys: Pick<ReadonlySet<string>, "has">;
  /** Whether no deletion has ended lately. If so, it is as if this had been read before the keys. */
  readonly isQuiet: boolean;
}

/** Read this before looking at the keys themselves. */
export async function readNotices(cache: Cache): Promise<Notices> {
  const board = await boardOf(cache).get("notices");
  const noticed = new Set(inForce(cache, board?.notices).flatMap(({ keys }) => keys));
  return {
    keys: { has: (key) => noticed.has(crc32(utf8(key))) || noticed.has(key) },
    isQuiet: cache.store.clock.now() - (board?.changedAt ?? 0) > LATELY,
  };
}

/** Ends those keys that `confirm`, asked under notice, still finds unwanted. */
export async function endWithNotice(
  cache: Cache,
  keys: readonly string[],
  confirm: () => Promise<(key: string) => boolean>,
  end: (keys: readonly string[]) => Promise<unknown>,
): Promise<string[]> {
  if (keys.length === 0) return [];
  const { clock } = cache.store;
  const notice = {
    id: randomId(),
    postedAt: clock.now(),
    keys: keys.map((key) => crc32(utf8(key))),
  };
  const post = (...mine: Notice[]): Promise<unknown> =>
    boardOf(cache).update("notices", (board) => ({
      changedAt: clock.now(),
      notices: [...inForce(cache, board?.notices).filter(({ id }) => id !== notice.id), ...mine],
    }));
  try {
    await post(notice);
    await clock.sleep(HEAD_START);
    const unwanted = keys.filter(await confirm());
    if (clock.now() > notice.postedAt + DELETION_LIMIT) {
      throw new NarthexError("unavailable", "a deletion took too long to confirm; try again");
    }
    await end(unwanted);
    return unwanted;
  } finally {
    await post();
  }
}

import { z } from "zod";
import { Table } from "../../bucket/table.ts";
import { timestamp } from "../../contract/fields.ts";
import { Time } from "../../contract/values.ts";
import { conflict } from "../../errors.ts";
import type { Store } from "../store.ts";

// While a backup is being copied, nothing may go that an object which it has copied relies on.

const HoldSchema = z.object({ since: Time, until: Time });

export type Hold = z.infer<typeof HoldSchema>;

function holds({ bucket }: Store): Table<Hold, "hold"> {
  return new Table(bucket, "gc/", HoldSchema, { isExpendable: true });
}

/** Even if it has lapsed. In a restored bucket, it says when the backup began. */
export function lastHold(store: Store): Promise<Hold | undefined> {
  return holds(store).get("hold");
}

export async function isOnHold(store: Store): Promise<boolean> {
  return store.clock.now() < ((await lastHold(store))?.until ?? 0);
}

export async function refuseIfOnHold(store: Store): Promise<void> {
  const { until = 0 } = (await lastHold(store)) ?? {};
  if (store.clock.now() < until)
    throw conflict(
      `nothing is deleted until ${timestamp(until)}; narthex gc --release ends that hold`,
    );
}

/** A hold that is in force is only prolonged. */
export async function beginHold(store: Store, milliseconds: number): Promise<Hold> {
  const now = store.clock.now();
  let hold = { since: now, until: now + milliseconds };
  await holds(store).update("hold", (earlier) => {
    if (earlier && now < earlier.until)
      hold = { ...earlier, until: Math.max(earlier.until, hold.until) };
    return hold;
  });
  return hold;
}

export function endHold(store: Store): Promise<void> {
  return holds(store).delete(["hold"]);
}

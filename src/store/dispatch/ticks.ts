import { z } from "zod";
import { Table } from "../../bucket/table.ts";
import { HOUR } from "../../codec/clock.ts";
import { Time } from "../../contract/values.ts";
import type { Store } from "../store.ts";
import { CRON_INTERVAL } from "./cron.ts";

/** A write costs as much as twelve reads, so most ticks leave no trace. */
const NOTE_EVERY = HOUR;

/** One interval until the next tick, one for a new trigger to reach the network, and one to spare. */
const PATIENCE = 3 * CRON_INTERVAL;

const TicksSchema = z.object({
  /** The latest tick that was noted, or failing that, when someone first looked for one. */
  at: Time,
  hasTicked: z.boolean(),
});

type Ticks = z.infer<typeof TicksSchema>;

export interface CronStanding {
  readonly lastNotedTick: number | undefined;
  /** If nothing newer is noted by then, the cron has stopped. */
  readonly dueBy: number;
}

function ticksOf({ bucket }: Store): Table<Ticks, "cron"> {
  return new Table(bucket, "tasks/", TicksSchema, { isExpendable: true });
}

/** For a tick that has done its work. */
export async function noteTick(store: Store): Promise<void> {
  const now = store.clock.now();
  await ticksOf(store).update("cron", (noted) =>
    noted?.hasTicked && now - noted.at < NOTE_EVERY ? undefined : { at: now, hasTicked: true },
  );
}

/** The first look starts the clock, and so does a deployment: a bucket may be older than its cron. */
export async function cronStanding(store: Store, isJustDeployed = false): Promise<CronStanding> {
  const first = { at: store.clock.now(), hasTicked: false };
  const stored = await ticksOf(store).update("cron", (noted) =>
    !noted || (isJustDeployed && standingOf(noted).dueBy < first.at) ? first : undefined,
  );
  return standingOf(stored?.value ?? first);
}

function standingOf({ at, hasTicked }: Ticks): CronStanding {
  return hasTicked
    ? { lastNotedTick: at, dueBy: at + NOTE_EVERY + PATIENCE }
    : { lastNotedTick: undefined, dueBy: at + PATIENCE };
}

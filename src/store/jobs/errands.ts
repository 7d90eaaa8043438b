import { z } from "zod";
import { Table } from "../../bucket/table.ts";
import { randomId } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { Count, Time } from "../../contract/values.ts";
import { type Errand, ErrandSchema } from "../documents/job.ts";
import type { Store } from "../store.ts";

// Jobs that nothing else in the bucket would tell of. They are noted until they are done, so that
// the cron can send them again.

/** Beyond these, a lost job is left to the next download, collection or verification. */
const MAX_ERRANDS = 1000;
const MAX_SENDINGS = 10;

const ListSchema = z.object({
  errands: z.array(z.object({ job: ErrandSchema, sendings: Count, dueAt: Time })),
});

type Noted = z.infer<typeof ListSchema>["errands"][number];

async function change(store: Store, edit: (noted: Noted[]) => Noted[] | undefined): Promise<void> {
  const table = new Table(store.bucket, "tasks/", ListSchema, { isExpendable: true });
  await table.update("errands", (list) => {
    const errands = edit(list?.errands ?? []);
    return errands && { errands };
  });
}

export async function sendErrands(store: Store, errands: readonly Errand[]): Promise<void> {
  if (errands.length === 0) return;
  const jobs = errands.map((job) => ({ ...job, errand: randomId() }));
  const added = jobs.map((job) => ({ job, sendings: 1, dueAt: store.clock.now() }));
  await change(store, (noted) => [...noted, ...added].slice(0, MAX_ERRANDS));
  await store.enqueue(jobs);
}

export async function finishErrand(store: Store, { errand }: Errand): Promise<void> {
  await change(store, (noted) => {
    const left = noted.filter(({ job }) => job.errand !== errand);
    return left.length < noted.length ? left : undefined;
  });
}

export async function resendErrands(store: Store): Promise<void> {
  const now = store.clock.now();
  let due: Noted[] = [];
  const postponed = ({ job, sendings }: Noted): Noted[] =>
    sendings + 1 < MAX_SENDINGS
      ? [{ job, sendings: sendings + 1, dueAt: now + 2 ** sendings * 5 * MINUTE }]
      : [];
  await change(store, (noted) => {
    due = noted.filter(({ dueAt }) => dueAt <= now);
    return due.length > 0
      ? noted.flatMap((each) => (each.dueAt <= now ? postponed(each) : each))
      : undefined;
  });
  await store.enqueue(due.map(({ job }) => job));
}

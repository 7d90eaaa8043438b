import type { z } from "zod";
import { SECOND } from "../../codec/clock.ts";
import { timestamp } from "../../contract/fields.ts";
import {
  CollectionOrderSchema,
  CollectionSchema,
  HoldOrderSchema,
  HoldSchema,
  type RunSummarySchema,
  type Runs,
  runsSchema,
  VerificationOrderSchema,
  VerificationSchema,
} from "../../contract/maintenance.ts";
import { audit } from "../../store/audit/log.ts";
import { collection, startCollection } from "../../store/collect/collector.ts";
import type { Run } from "../../store/jobs/collection-run.ts";
import type { TaskRecord } from "../../store/jobs/task.ts";
import { startReindexing } from "../../store/repair/reindex.ts";
import { startVerification, type Verification, verification } from "../../store/repair/verify.ts";
import type { Hold } from "../../store/safety/hold.ts";
import { beginHold, endHold, lastHold } from "../../store/safety/hold.ts";
import type { Store } from "../../store/store.ts";
import { type Route, route } from "../route.ts";

function describeRuns<State, T>(
  { current, next, last }: TaskRecord<State>,
  describe: (state: State) => T,
): Runs<T> {
  const ifAny = (state: State | undefined): T | null => (state ? describe(state) : null);
  return { current: ifAny(current), next: ifAny(next), last: ifAny(last) };
}

function describeRun({
  id,
  startedAt,
  finishedAt,
  error,
}: Run | Verification): z.infer<typeof RunSummarySchema> {
  return {
    id,
    startedAt: timestamp(startedAt),
    finishedAt: timestamp(finishedAt),
    error: error ?? null,
  };
}

export function describeCollection(run: Run): z.infer<typeof CollectionSchema> {
  const { dryRun, phase, tally, repacked, sample } = run;
  return { ...describeRun(run), dryRun, phase, removed: tally, repacked, expiring: sample };
}

function describeVerification(run: Verification): z.infer<typeof VerificationSchema> {
  const { deep, checked, problems, findings, uncheckedCount, unchecked } = run;
  return { ...describeRun(run), deep, checked, problems, findings, uncheckedCount, unchecked };
}

function describeHold({ clock }: Store, hold: Hold | undefined): z.infer<typeof HoldSchema> {
  if (!hold) return { hold: null };
  const { since, until } = hold;
  return {
    hold: { since: timestamp(since), until: timestamp(until), hasLapsed: clock.now() >= until },
  };
}

export const MAINTENANCE_ROUTES: readonly Route[] = [
  route({
    method: "POST",
    path: "/api/v1/gc",
    access: "admin",
    summary: "Start a collection",
    body: CollectionOrderSchema,
    result: CollectionSchema,
    status: 202,
    async handle({ store, body: { dryRun, graceSeconds } }) {
      const grace = graceSeconds === undefined ? undefined : graceSeconds * SECOND;
      const run = await startCollection(store, { dryRun, grace });
      const details = graceSeconds === undefined ? [] : [`grace: ${graceSeconds} s`];
      if (!dryRun) await audit(store, { action: "gc", subject: run.id, details });
      return describeCollection(run);
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/gc",
    access: "admin",
    summary: "The collection that is running, and the last one's report",
    result: runsSchema(CollectionSchema),
    handle: async ({ store }) => describeRuns(await collection(store).read(), describeCollection),
  }),
  route({
    method: "PUT",
    path: "/api/v1/gc/hold",
    access: "admin",
    summary: "Begin no collection and refuse deletions for a while, as a backup needs",
    body: HoldOrderSchema,
    result: HoldSchema,
    async handle({ store, body }) {
      const hold = await beginHold(store, body.seconds * SECOND);
      await audit(store, { action: "gc hold", subject: `until ${timestamp(hold.until)}` });
      return describeHold(store, hold);
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/gc/hold",
    access: "admin",
    summary: "The hold, if there is one",
    result: HoldSchema,
    handle: async ({ store }) => describeHold(store, await lastHold(store)),
  }),
  route({
    method: "DELETE",
    path: "/api/v1/gc/hold",
    access: "admin",
    summary: "End the hold. The answer is what it was",
    result: HoldSchema,
    async handle({ store }) {
      const answer = describeHold(store, await lastHold(store));
      await endHold(store);
      if (answer.hold)
        await audit(store, { action: "gc release", subject: `held since ${answer.hold.since}` });
      return answer;
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/verify",
    access: "admin",
    summary: "Start checking every path and closure",
    body: VerificationOrderSchema,
    result: VerificationSchema,
    status: 202,
    handle: async ({ store, body }) =>
      describeVerification(await startVerification(store, body.deep)),
  }),
  route({
    method: "GET",
    path: "/api/v1/verify",
    access: "admin",
    summary: "The verification that is running, and the last one's findings",
    result: runsSchema(VerificationSchema),
    handle: async ({ store }) =>
      describeRuns(await verification(store).read(), describeVerification),
  }),
  route({
    method: "POST",
    path: "/api/v1/reindex",
    access: "admin",
    summary: "Rebuild the small-file index",
    async handle({ store }) {
      await startReindexing(store);
      return new Response(null, { status: 202 });
    },
  }),
];

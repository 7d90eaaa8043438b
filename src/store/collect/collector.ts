import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { Piles } from "../../bucket/piles.ts";
import { PROBE_PREFIX } from "../../bucket/probe/probe.ts";
import { randomId } from "../../codec/bytes.ts";
import { inBatches, together } from "../../codec/concurrency.ts";
import { PHASES } from "../../contract/maintenance.ts";
import { trimAuditLog } from "../audit/log.ts";
import { cachesInBucket } from "../cache.ts";
import { walkCaches } from "../caches/walk.ts";
import { enqueueAbandoned, enqueuePending } from "../ingest/requeue.ts";
import { cutoffOf, isolated, type Run, RunSchema, type Step } from "../jobs/collection-run.ts";
import { Task, type TaskDefinition } from "../jobs/task.ts";
import { repackCache } from "../repack/repack.ts";
import { shareFrames } from "../repack/share.ts";
import { leasesOf } from "../retention/content-roots.ts";
import { gateOf } from "../safety/gate.ts";
import { isOnHold, refuseIfOnHold } from "../safety/hold.ts";
import type { Store } from "../store.ts";
import { checkMarks } from "./check-marks.ts";
import { mark } from "./marking.ts";
import { MARKS_PREFIX } from "./marks.ts";
import { measureBucket } from "./measure-bucket.ts";
import { pruneIndex } from "./prune.ts";
import { sweep } from "./sweep.ts";
import { tidyCache } from "./tidy.ts";

export interface CollectOptions {
  readonly dryRun?: boolean | undefined;
  readonly isScheduled?: boolean;
  /** Milliseconds. */
  readonly grace?: number | undefined;
}

/** Returns whether the phase has ended. */
type Phase = (store: Store, step: Step) => Promise<boolean>;

const WORK: Readonly<Record<Run["phase"], Phase>> = {
  async tidy(store, step) {
    const { run, isSpent } = step;
    run.cursor = await walkCaches(store, run.cursor, isSpent, (cache, from) =>
      isolated(cache, run, tidyCache(cache, step, from)),
    );
    return !run.cursor;
  },
  async repack(store, step) {
    const { run, isSpent } = step;
    if (!repacks(store, run)) return true;
    run.cursor = await walkCaches(store, run.cursor, isSpent, (cache, from) =>
      isolated(cache, run, repackCache(cache, step, from)),
    );
    return !run.cursor;
  },
  async share(store, step) {
    for await (const _ of repacks(store, step.run) ? shareFrames(store, step) : [])
      if (step.isSpent()) return false;
    return true;
  },
  mark,
  remark: checkMarks,
  prune: async (store, step) => step.run.dryRun || pruneIndex(store, step),
  sweep,
  async reopen(store, { run, isSpent }) {
    await gateOf(store).open();
    for await (const cache of cachesInBucket(store)) {
      await enqueuePending(cache);
      if (!run.dryRun) await enqueueAbandoned(cache);
    }
    if (!run.dryRun) await together(store.enqueue([{ type: "merge-index" }]), trimAuditLog(store));
    const cutoff = cutoffOf(run, store.settings.grace);
    const leftovers: [string, number][] = [[MARKS_PREFIX, Number.POSITIVE_INFINITY]];
    if (!run.dryRun) leftovers.push([leasesOf(store).prefix, cutoff], [PROBE_PREFIX, cutoff]);
    for (const [prefix, latest] of leftovers) {
      for await (const page of inBatches(listAll(store.bucket, { prefix }), PAGE_SIZE)) {
        const keys = page.filter(({ writtenAt }) => writtenAt <= latest).map(({ key }) => key);
        await store.bucket.delete(keys);
        if (keys.length > 0 && isSpent()) return false;
      }
    }
    return true;
  },
  measure: measureBucket,

  done: async () => true,
};

/** snix must be able to read its layout, so that one stays loose. */
function repacks({ settings }: Store, run: Run): boolean {
  return !run.dryRun && !settings.layout.objectPerNode;
}

function inPhase(run: Run, phase: Run["phase"]): Run {
  return { ...run, phase, cursor: undefined, after: undefined };
}

/** Repacking only saves space, so the rest of a run can do without it. Any other failure ends the deleting. */
const AFTER_FAILURE: Partial<Record<Run["phase"], Run["phase"]>> = {
  repack: "mark",
  share: "mark",
  reopen: "measure",
  measure: "done",
};

const COLLECTION: TaskDefinition<Run> = {
  name: "collect",
  schema: RunSchema,
  async step(store, saved, isSpent, isRetry) {
    let run = structuredClone(saved);
    // Whoever began the hold may have looked for runs before this one was written down.
    if (run.phase === "tidy" && !run.cursor) run.dryRun ||= await isOnHold(store);
    const piles = new Piles(store.bucket, `${MARKS_PREFIX}${run.id}/piles/`, run.piles);
    while (await WORK[run.phase](store, { run, piles, isRetry, isSpent })) {
      run = inPhase(run, PHASES[PHASES.indexOf(run.phase) + 1] ?? "done");
      if (run.phase === "done") return { ...run, piles: {}, finishedAt: store.clock.now() };
      if (run.phase === "reopen") piles.drop("");
      // A crash must not resume a sweep whose marks are deleted, nor a failure undo the reopening.
      if (run.phase === "reopen" || run.phase === "measure" || isSpent()) break;
    }
    await piles.save();
    return run;
  },
  // Marks that are not complete must never reach the sweep.
  giveUp: (run, reason) => ({
    ...inPhase(run, AFTER_FAILURE[run.phase] ?? "reopen"),
    error: run.error ?? reason,
  }),
  isDone: ({ phase }) => phase === "done",
  isRehearsal: ({ dryRun }) => dryRun,
};

export function collection(store: Store): Task<Run> {
  return new Task(store, COLLECTION);
}

export async function startCollection(store: Store, options: CollectOptions = {}): Promise<Run> {
  if (!options.dryRun) await refuseIfOnHold(store);
  const run = RunSchema.parse({
    id: randomId(),
    startedAt: store.clock.now(),
    dryRun: options.dryRun ?? false,
    isScheduled: options.isScheduled,
    grace: options.grace,
    phase: "tidy",
    notesMarked: true,
    marks: { segments: 0, count: 0 },
    tally: {
      expiring: 0,
      paths: 0,
      nars: 0,
      uploads: 0,
      attachments: 0,
      dirs: 0,
      blobs: 0,
      chunks: 0,
      bytes: 0,
    },
    sample: [],
    measured: { objects: 0, storedBytes: 0 },
  });
  await collection(store).start(run);
  return run;
}

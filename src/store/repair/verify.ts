import { z } from "zod";
import { randomId } from "../../codec/bytes.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import { isServed } from "../../contract/path-states.ts";
import { Count, Time } from "../../contract/values.ts";
import { hasCode } from "../../errors.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { walkCaches } from "../caches/walk.ts";
import { ingestionOf, type PathRecord } from "../documents/record.ts";
import { CursorSchema } from "../jobs/cursor.ts";
import { Task, type TaskDefinition } from "../jobs/task.ts";
import { checkContent, checkPresence, checkStructure } from "../nars/check.ts";
import { setPathDamaged, watchForDamage } from "../nars/damage.ts";
import { openNarFile, resolveNar } from "../nars/serving.ts";
import { findPath } from "../paths/lookup.ts";
import { discardIfCorrupt } from "../staging/staging.ts";
import type { Store } from "../store.ts";
import { isServedElsewhere } from "../upstream/upstreams.ts";
import { recheckPath } from "./spread.ts";

const MAX_FINDINGS = 1000;

const FindingSchema = z.object({
  cache: z.string(),
  /** A store path's base name, or its hash if the record cannot be read. */
  path: z.string(),
  kind: z.enum(["damaged", "missing-reference"]),
  detail: z.string(),
});

const VerificationSchema = z.object({
  id: z.string(),
  startedAt: Time,
  finishedAt: Time.optional(),
  /** Whether to read all content, and check its digests and NarHash. */
  deep: z.boolean(),
  cursor: CursorSchema.optional(),
  checked: Count,
  problems: Count,
  /** The first thousand problems. */
  findings: z.array(FindingSchema),
  /** Paths that are served as uploaded, so that nothing has compared them with their NarHash. */
  uncheckedCount: Count.default(0),
  unchecked: z.array(FindingSchema.omit({ kind: true })).default(() => []),
  error: z.string().optional(),
});

export type Verification = z.infer<typeof VerificationSchema>;
type Finding = z.infer<typeof FindingSchema>;

interface Problem extends Pick<Finding, "path" | "detail"> {
  readonly kind: Finding["kind"] | "unchecked";
}

const VERIFICATION: TaskDefinition<Verification> = {
  name: "verify",
  schema: VerificationSchema,
  async step(store, saved, isSpent) {
    const run = structuredClone(saved);
    async function* verifyCache(cache: Cache, after: string | undefined): AsyncGenerator<string> {
      const results = mapAhead(
        cache.paths.list({ after }),
        async ({ name }) => ({ name, problems: await verifyPath(cache, name, run.deep) }),
        { budget: run.deep ? 1 : 3 },
      );
      for await (const { name, problems } of results) {
        if (problems) run.checked++;
        for (const { kind, ...problem } of problems ?? []) {
          const finding = { cache: cache.name, ...problem };
          if (kind === "unchecked") {
            if (run.uncheckedCount++ < MAX_FINDINGS) run.unchecked.push(finding);
          } else if (run.problems++ < MAX_FINDINGS) run.findings.push({ ...finding, kind });
        }
        yield name;
      }
    }
    run.cursor = await walkCaches(store, run.cursor, isSpent, verifyCache);
    return run.cursor ? run : { ...run, finishedAt: store.clock.now() };
  },
  giveUp: (run, error) => ({ ...run, error }),
  isDone: ({ finishedAt, error }) => finishedAt !== undefined || error !== undefined,
};

export function verification(store: Store): Task<Verification> {
  return new Task(store, VERIFICATION);
}

export async function startVerification(store: Store, deep: boolean): Promise<Verification> {
  const run = {
    id: randomId(),
    startedAt: store.clock.now(),
    deep,
    checked: 0,
    problems: 0,
    findings: [],
    uncheckedCount: 0,
    unchecked: [],
  };
  await verification(store).start(run);
  return run;
}

/** Returns nothing for a path that the cache no longer holds. */
async function verifyPath(
  cache: Cache,
  hash: PathHash,
  deep: boolean,
): Promise<Problem[] | undefined> {
  let stored = await cache.paths.readToHeal(hash);
  if (stored?.value?.status.state === "damaged") {
    await recheckPath(cache, hash);
    stored = await cache.paths.readToHeal(hash);
  }
  if (!stored) return undefined;
  const record = stored.value;
  if (!record) return [{ path: hash, kind: "damaged", detail: "its record cannot be read" }];
  const { status, info } = record;
  const { path } = info;
  if (status.state === "damaged") return [{ path, kind: "damaged", detail: status.reason }];
  if (!isServed(status.state)) return undefined;

  const others = info.references.filter((reference) => reference !== path);
  const found = await mapConcurrently(
    others.map(hashPart),
    async (reference) => (await findPath(cache, reference)) ?? isServedElsewhere(cache, reference),
  );
  const problems = others
    .filter((_, index) => !found[index])
    .map((detail): Problem => ({ path, kind: "missing-reference", detail }));
  const damage = await findDamage(cache, record, deep);
  if (!damage) {
    // A backup may have the record without the claim that the cron would go by.
    const job = {
      type: "ingest",
      cache: cache.id,
      path: hash,
      claim: record.claim,
      isRepeat: true,
    } as const;
    const isForgotten =
      status.state === "pending" && !(await cache.claims.readToHeal(`${hash}.${record.claim}`));
    if (isForgotten) await cache.store.enqueue([job]);
    const detail = "reason" in status ? status.reason : "it awaits ingestion";
    return status.state === "ingested"
      ? problems
      : [...problems, { path, kind: "unchecked", detail }];
  }
  // A path that has moved on since it was read, by ingestion or deletion, is not to blame.
  const isUnchanged = (now: PathRecord): boolean =>
    now.claim === record.claim && now.status.state === status.state;
  await setPathDamaged(cache, hash, damage, isUnchanged);
  const isDamaged = (await cache.paths.readToHeal(hash))?.value?.status.state === "damaged";
  return isDamaged ? [{ path, kind: "damaged", detail: damage }, ...problems] : problems;
}

async function findDamage(
  cache: Cache,
  record: PathRecord,
  deep: boolean,
): Promise<string | undefined> {
  const { status, upload, file } = record;
  if (upload && status.state !== "ingested") {
    if (!(await cache.store.bucket.head(upload.key))) return "its uploaded NAR file is missing";
    return deep && status.state === "unchunked" ? discardIfCorrupt(cache, upload) : undefined;
  }
  const name = ingestionOf(record)?.recipe ?? file.name;
  const resolved = await resolveNar(cache, name);
  if (!resolved) return `the recipe ${name} is missing or damaged`;
  if (!(await openNarFile(cache, file.name)))
    return `nothing leads from ${file.name} to its recipe`;
  const { store } = cache;
  try {
    await watchForDamage(cache, resolved, async (chain) => {
      await checkStructure(store, chain);
      await (deep ? checkContent : checkPresence)(store, chain);
    });
    return undefined;
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    return error.message;
  }
}

import { MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { compress } from "../../codec/compression/compress.ts";
import { hasCode } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { IngestJob } from "../documents/job.ts";
import { fileOf, type NamedRecipe } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
import { putAlias } from "../nars/aliases.ts";
import { ingestedAs } from "../nars/catalog.ts";
import { contentIndexOf } from "../nars/content-index.ts";
import { plainOf } from "../nars/serving.ts";
import { patchAheadOfPush } from "../patches/orders.ts";
import type { GateState } from "../safety/gate.ts";
import { gateOf } from "../safety/gate.ts";
import { readNotices } from "../safety/notices.ts";
import { discardIfCorrupt } from "../staging/staging.ts";
import { INGESTION_MEMORY, INGESTION_PATIENCE } from "../store.ts";
import { abandonIngestion, concludeIngestion, recordAwaiting, settleClaim } from "./conclude.ts";
import { install, writeNarOf } from "./install.ts";
import { type Lock, takeLock } from "./lock.ts";
import { readSource, Undecodable } from "./source.ts";

const RETRY_SECONDS = 5;
const MAX_RETRY_SECONDS = 120;

type Outcome = Partial<Pick<PathRecord, "file" | "heals" | "isUndecodable">> &
  Pick<PathRecord, "status">;

/** Turns a pending path into a pack and a recipe. Safe to repeat, and to kill at any step. */
export async function ingest(cache: Cache, job: IngestJob): Promise<void> {
  const { store } = cache;
  const record = await recordAwaiting(cache, job);
  if (!record) return settleClaim(cache, job);
  const { narSize } = record.info;
  const freeMemory = await store.memory.ingestion.awaitTurn(
    Math.min(4 * narSize + 2 * MiB, INGESTION_MEMORY),
    INGESTION_PATIENCE,
  );
  if (!freeMemory) return defer(cache, job);
  try {
    const gate = await gateOf(store).read();
    if (gate.closed) return await outlastGate(cache, job, gate);
    const lock = await takeLock(cache, job, narSize);
    if (lock === "exhausted") await abandonIngestion(cache, job);
    else if (lock !== "held") await ingestUnder(lock, cache, job, record, gate);
  } finally {
    freeMemory();
  }
}

async function ingestUnder(
  lock: Lock,
  cache: Cache,
  job: IngestJob,
  record: PathRecord,
  gate: GateState,
): Promise<void> {
  try {
    const outcome = await attempt(cache, record, gate, lock).catch((error) =>
      judge(cache, record, error),
    );
    if (!outcome) return await lock.release("deferred").then(() => defer(cache, job));
    await concludeIngestion(cache, job, outcome);
    if (outcome.status.state === "ingested") await patchAheadOfPush(cache, record.info.path);
  } catch (error) {
    await lock.release("failed").catch(() => {});
    throw error;
  }
}

/** The collector queues every pending path again when it reopens the gate. This is in case it dies. */
async function outlastGate({ store }: Cache, job: IngestJob, { until }: GateState): Promise<void> {
  if (job.isRepeat || until === undefined) return;
  const delay = Math.max(Math.ceil((until - store.clock.now()) / SECOND), 0);
  await store.enqueue([{ ...job, isRepeat: true }], delay);
}

function defer({ store }: Cache, { deferrals = 0, ...job }: IngestJob): Promise<void> {
  const delay = Math.min(RETRY_SECONDS * 2 ** deferrals, MAX_RETRY_SECONDS);
  return store.enqueue([{ ...job, deferrals: deferrals + 1 }], delay);
}

/** Returns nothing if a collection or a deletion got in the way. */
async function attempt(
  cache: Cache,
  record: PathRecord,
  gate: GateState,
  lock: Lock,
): Promise<Outcome | undefined> {
  const { store } = cache;
  const nar = lock.keepDuring(readSource(cache, record));
  const index = contentIndexOf(store).writer();
  const written = await writeNarOf(cache, record.info, nar, index, record.heals);
  await index.flush();
  const notices = await readNotices(cache);
  const kept = await install(cache, written, { gate, notices, heals: record.heals });
  // The uploaded URL gets its alias when collection takes the staged bytes.
  const file = kept && (await servedFile(cache, kept));
  if (!kept || !file || notices.keys.has(cache.nars.prefix + file.name)) return undefined;
  if (file.name !== kept.name) await putAlias(cache, file, kept);
  return { file, status: ingestedAs(kept), heals: undefined, isUndecodable: undefined };
}

/** The file for the narinfo. Its hash is true in every codec, at the price of encoding it once. */
async function servedFile(cache: Cache, named: NamedRecipe): Promise<PathRecord["file"]> {
  const { narHash, narSize } = named.recipe;
  const { compression } = cache.settings;
  if (compression === "zstd") return fileOf(named);
  if (compression === "none") {
    return { name: makeNarName(narHash, compression), compression, size: narSize };
  }
  const file = new Hasher();
  for await (const piece of compress(compression, plainOf(cache, named))) file.update(piece);
  return { name: makeNarName(file.finish(), compression), compression, size: file.size };
}

/** Decides what a failure means for the path. A passing fault means nothing, and is rethrown. */
async function judge(cache: Cache, record: PathRecord, error: unknown): Promise<Outcome> {
  const verdict = (state: "rejected" | "unchunked" | "damaged", reason: string): Outcome => ({
    status: { state, reason, since: cache.store.clock.now() },
    isUndecodable: error instanceof Undecodable || undefined,
  });
  if (hasCode(error, "damaged") && !record.upload) return verdict("damaged", error.message);
  if (!hasCode(error, "invalid", "not-found", "too-large", "unsupported")) throw error;
  const corruption = record.upload && (await discardIfCorrupt(cache, record.upload));
  if (corruption) return verdict("rejected", corruption);
  return verdict(hasCode(error, "invalid") ? "rejected" : "unchunked", error.message);
}

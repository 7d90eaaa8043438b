import { MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { compress } from "../../codec/compression/compress.ts";
import { hasCode } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { checkedEvents } from "../../nix/nar/checked-events.ts";
import { makeNarName, type NarName } from "../../nix/nar-name.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { IngestJob } from "../documents/job.ts";
import { asRecipe, fileOf, type NamedRecipe, type Recipe } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
import { wholeSizeOf } from "../documents/storage.ts";
import { sendErrands } from "../jobs/errands.ts";
import { putAlias } from "../nars/aliases.ts";
import { summariseRecipe } from "../nars/catalog.ts";
import { readRecipe } from "../nars/chain.ts";
import { findFault } from "../nars/check.ts";
import { indexNar } from "../nars/index-nar.ts";
import { plainOf } from "../nars/serving.ts";
import { patchAheadOfPush } from "../patches/orders.ts";
import type { GateState } from "../safety/gate.ts";
import { gateOf } from "../safety/gate.ts";
import { readNotices } from "../safety/notices.ts";
import { discardIfCorrupt } from "../staging/staging.ts";
import { INGESTION_MEMORY, INGESTION_PATIENCE } from "../store.ts";
import { abandonIngestion, concludeIngestion, recordAwaiting, settleClaim } from "./conclude.ts";
import { type Lock, takeLock } from "./lock.ts";
import { readSource, Undecodable } from "./source.ts";
import { writeLoose } from "./write-loose.ts";
import { writePacked } from "./write-packed.ts";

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
  const { info } = record;
  const write = store.settings.layout.objectPerNode ? writeLoose : writePacked;
  const { content, tree, fileHash } = await write(
    store,
    checkedEvents(info, lock.keepDuring(readSource(cache, record))),
  );
  const written = makeNarName(fileHash, "zstd");
  const name = record.heals ?? (await recipeKeyFor(cache, written));
  const recipe: Recipe = {
    kind: "recipe",
    narHash: info.narHash,
    narSize: info.narSize,
    root: tree.root,
    ...content,
    storage: { ...content.storage, file: written === name ? undefined : written },
    indexSize: await indexNar(cache, name, content.storage.pieces, tree),
    writtenFor: hashPart(info.path),
    writtenAt: store.clock.now(),
  };
  const notices = await readNotices(cache);
  const isDoomed = (each: NarName): boolean => notices.keys.has(cache.nars.prefix + each);
  const kept = isDoomed(name) ? undefined : await installRecipe(cache, name, recipe);
  if (!kept || !(await gateOf(store).stayedOpenSince(gate))) return undefined;

  // What leans on a healed recipe may be whole again too.
  if (kept.isHealed || record.heals)
    await sendErrands(store, [{ type: "spread-damage", cache: cache.id, recipe: name }]);
  // The uploaded URL gets its alias when collection takes the staged bytes.
  const file = await servedFile(cache, kept);
  if (isDoomed(file.name)) return undefined;
  if (file.name !== name) await putAlias(cache, file, kept);
  const status = {
    state: "ingested",
    recipe: name,
    root: tree.root,
    storedSize: wholeSizeOf(kept.recipe.storage),
    bucketSize: summariseRecipe(kept).bucketSize,
  } as const;
  return { file, status, heals: undefined, isUndecodable: undefined };
}

/** A recipe that has been repacked or healed may yield this file under another key. */
async function recipeKeyFor(cache: Cache, file: NarName): Promise<NarName> {
  const entry = (await cache.nars.readToHeal(file))?.value;
  return entry?.kind === "alias" && (await readRecipe(cache, entry.recipe)) ? entry.recipe : file;
}

/**
 * A sound recipe that is there already stays: paths may be served from it, and our pack has not yet
 * got past the gate. Returns the recipe in force, or nothing if another writer came between.
 */
async function installRecipe(
  cache: Cache,
  name: NarName,
  fresh: Recipe,
): Promise<(NamedRecipe & { isHealed?: boolean | undefined }) | undefined> {
  const stored = await cache.nars.readToHeal(name);
  const existing = asRecipe(name, stored);
  const sound = existing && !(await findFault(cache, existing)) ? existing : undefined;
  if (sound && !sound.recipe.damaged && !sound.recipe.withdrawn) return sound;
  const recipe = sound ? { ...sound.recipe, damaged: undefined, withdrawn: undefined } : fresh;
  const swapped = await cache.nars.swap(name, stored, recipe);
  const installed = asRecipe(name, swapped);
  const isHealed = stored !== undefined && (!existing || existing.recipe.damaged);
  return installed && { ...installed, isHealed };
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

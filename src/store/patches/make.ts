import { putUnsizedStream } from "../../bucket/streaming.ts";
import { EMPTY, MiB } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { LEAST_PATCHED_BYTES } from "../../contract/limits.ts";
import type { PatchWish } from "../../contract/patch-wish.ts";
import { bestBases, lineOf } from "../../delta/lines.ts";
import { NarthexError } from "../../errors.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PatchJob } from "../documents/job.ts";
import type { PathRecord } from "../documents/record.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";
import type { Budget } from "../jobs/task.ts";
import { DEFAULT_BUDGET, spending } from "../jobs/task.ts";
import type { Pair } from "./encode.ts";
import { encodePatch, findPairs } from "./encode.ts";
import { KeptPatches, keptPrefix, patchName } from "./kept.ts";
import { closureRecords, ManifestWriter } from "./manifests.ts";
import { ledgerOf } from "./orders.ts";

const MAX_DEFERRALS = 12;
const MAX_DEFERRAL_SECONDS = 120;
/** A patch must be smaller than this share of its target's file. An empty one says that it is not. */
const WORTHWHILE = 3 / 4;
/** Encoding, and one part of an upload. */
const MEMORY = 24 * MiB;
const MEMORY_PATIENCE = 5 * MINUTE;

/** Makes and keeps what an order asks for. Nothing depends on it, so whatever fails is left out. */
export async function makePatches(
  cache: Cache,
  job: PatchJob,
  budget: Budget = DEFAULT_BUDGET,
): Promise<void> {
  const { store } = cache;
  const { clock } = store;
  const ledger = await ledgerOf(cache).readToHeal("patches");
  const isFree = (ledger?.value?.lockedUntil ?? 0) <= clock.now();
  const lockedUntil = clock.now() + INVOCATION_LIMIT;
  if (
    !isFree ||
    !(await ledgerOf(cache).swap("patches", ledger, { ...ledger?.value, lockedUntil }))
  )
    return defer(cache, job);
  const release = await store.memory.ingestion.awaitTurn(MEMORY, MEMORY_PATIENCE);
  let outcome: Outcome = "early";
  try {
    if (release) outcome = await work(cache, job, spending(store, budget));
  } finally {
    release?.();
    await ledgerOf(cache).update("patches", (now) => now && { ...now, lockedUntil: undefined });
  }
  store.log("patches-made", { cache: cache.name, outcome });
  if (outcome === "early") await defer(cache, job);
  if (outcome === "spent" && job.hadToken) await store.enqueue([job]);
}

/** "early" if paths are still pending, and "spent" if another invocation has more to do. */
type Outcome = "done" | "early" | "spent";

async function defer({ store }: Cache, { deferrals = 0, ...job }: PatchJob): Promise<void> {
  if (deferrals >= MAX_DEFERRALS) return;
  const delay = Math.min(2 ** deferrals, MAX_DEFERRAL_SECONDS);
  await store.enqueue([{ ...job, deferrals: deferrals + 1 }], delay);
}

async function work(cache: Cache, job: PatchJob, isSpent: () => boolean): Promise<Outcome> {
  const since = cache.store.clock.now();
  const kept = await KeptPatches.list(cache);
  const wishes = [...job.patches];
  const mayWait = job.hadToken && (job.deferrals ?? 0) < MAX_DEFERRALS;
  for (const { path, from } of job.roots) {
    if (isSpent()) break;
    const manifest = new ManifestWriter(cache);
    const members: Member[] = [];
    for await (const record of closureRecords(cache, path)) {
      if (record.status.state === "pending" && mayWait) return "early";
      manifest.add(record);
      members.push(memberOf(record));
    }
    await manifest.save(kept, since);
    if (from) wishes.push(...(await wishesBetween(cache, from, members, kept)));
  }

  let made = 0;
  for await (const pairs of mapAhead(wishes, (wish) => findPairs(cache, wish))) {
    const [pair] = pairs;
    if (!pair || pairs.some(({ name }) => kept.has(name))) continue;
    if (made > 0 && isSpent()) return "spent";
    if (await keepPatch(cache, pair, kept, since)) made++;
  }
  return "done";
}

type Member = Pick<PathInfo, "path" | "narHash" | "narSize"> & { readonly fileSize: number };

function memberOf({ info: { path, narHash, narSize }, file }: PathRecord): Member {
  return { path, narHash, narSize, fileSize: file.size };
}

/** What a machine that has one closure will ask for, to get another. */
async function wishesBetween(
  cache: Cache,
  from: PathHash,
  members: readonly Member[],
  kept: KeptPatches,
): Promise<PatchWish[]> {
  const former: Member[] = [];
  for await (const record of closureRecords(cache, from)) former.push(memberOf(record));
  const had = new Set(former.map(({ path }) => path));
  const lines = Map.groupBy(former, ({ path }) => lineOf(path));
  return members.flatMap((target) => {
    if (had.has(target.path) || target.fileSize < LEAST_PATCHED_BYTES) return [];
    const [base] = bestBases(target, lines.get(lineOf(target.path)) ?? []);
    if (!base || equalHashes(base.narHash, target.narHash)) return [];
    if (kept.has(patchName(target.narHash, base.narHash))) return [];
    return [{ path: hashPart(target.path), bases: [{ ...base, path: hashPart(base.path) }] }];
  });
}

class TooLarge extends Error {}
class NoRoom extends Error {}

/** Returns whether it has kept anything. */
async function keepPatch(
  cache: Cache,
  pair: Pair,
  kept: KeptPatches,
  since: number,
): Promise<boolean> {
  const { bucket, log } = cache.store;
  const key = keptPrefix(cache) + pair.name;
  let size = 0;
  async function* counted(): ByteStream {
    for await (const piece of encodePatch(cache, pair)) {
      size += piece.length;
      if (size > WORTHWHILE * pair.target.file.size) throw new TooLarge();
      if (!(await kept.inTheWayOf(size, since))) throw new NoRoom();
      yield piece;
    }
    // Only now is it sure to be kept, and the object appears only once this has ended.
    await kept.makeRoom(size, since);
  }
  try {
    await putUnsizedStream(bucket, key, counted());
  } catch (error) {
    if (error instanceof NoRoom) return false;
    if (error instanceof NarthexError) {
      log("patch-failed", { cache: cache.name, path: pair.target.info.path, error: error.message });
      return false;
    }
    if (!(error instanceof TooLarge)) throw error;
    size = 0;
    await bucket.put(key, EMPTY);
  }
  kept.note(pair.name, size);
  return true;
}

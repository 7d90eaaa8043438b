import { MiB } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { together } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { isServed } from "../../contract/path-states.ts";
import { hasCode, invalid, NarthexError, notFound } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { readPathNar, recipeOfPath } from "../content/path-content.ts";
import type { Recipe } from "../documents/recipe.ts";
import { fileOf } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
import { legacyOf } from "../documents/record.ts";
import { checkPresence } from "../nars/check.ts";
import { watchForDamage } from "../nars/damage.ts";
import { indexNar } from "../nars/index-nar.ts";
import { readTree } from "../nars/read-tree.ts";
import {
  findRealisation,
  hasLog,
  holderOfLog,
  putLog,
  putRealisation,
  readLog,
  realisationsOf,
} from "../paths/attachments.ts";
import type { HeldPath } from "../paths/lookup.ts";
import { recordUse } from "../paths/lookup.ts";
import { signedInfo, vouchedFor } from "../paths/signing.ts";
import { revive } from "../safety/flags.ts";
import { gateOf } from "../safety/gate.ts";
import { readNotices } from "../safety/notices.ts";
import { requireRoom } from "../status/quota.ts";
import { admitOwnFile, checkAdmissible, checkWanted } from "../uploads/admission.ts";
import { importNar } from "../uploads/import.ts";
import { fetchNar } from "../upstream/binary-cache.ts";
import { outbound } from "../upstream/outbound.ts";
import { findElsewhere, findServed } from "../upstream/upstreams.ts";
import { install, recipeKeyFor, withItsUrl } from "./install.ts";

// A path is copied from one cache to another as Nix would push it: first its NAR, and once its
// references are there, its narinfo. The NARs of a whole closure can so be copied side by side.

interface Original {
  readonly info: PathInfo;
  /** Unless only an upstream has it. */
  readonly held: HeldPath | undefined;
  readNar(): ByteStream;
}

async function findOriginal(source: Cache, hash: PathHash): Promise<Original> {
  const found = await findServed(source, hash);
  if (!found) throw notFound(`the cache ${source.name} has no path with the hash ${hash}`);
  if ("holder" in found) {
    const { holder, record } = found;
    return {
      info: vouchedFor(source, record).info,
      held: found,
      readNar: () => readPathNar(holder, record),
    };
  }
  const info = found.isSigned ? signedInfo(source, found.narinfo) : found.narinfo;
  return { info, held: undefined, readNar: () => fetchNar(found, outbound()) };
}

const MEMORY_PATIENCE = MINUTE;

/** A client asks for many copies at once, and they may all reach one isolate. */
async function inTurn<T>({ store }: Cache, bytes: number, work: () => Promise<T>): Promise<T> {
  const release = await store.memory.uploads.awaitTurn(Math.min(bytes, 12 * MiB), MEMORY_PATIENCE);
  if (!release) throw new NarthexError("unavailable", "too many NARs are being copied; try again");
  return work().finally(release);
}

/** With its build log. Returns the name that the NAR has in `target`, or null if that serves the path. */
export async function promoteNar(
  source: Cache,
  target: Cache,
  hash: PathHash,
): Promise<NarName | null> {
  if (source.settings.storeDir !== target.settings.storeDir)
    throw invalid(`${source.name} and ${target.name} have different store directories`);
  const [{ info, held, readNar }, record] = await together(
    findOriginal(source, hash),
    revive(target, hash),
  );
  if (record && isServed(record.status.state)) {
    await together(recordUse(target, record), copyLog(source, target, info));
    return null;
  }
  if (await isServedBeyond(source, target, hash)) return null;
  checkAdmissible(target, info);
  checkWanted(target, info, record);
  await requireRoom(target, held?.record.file.size ?? 0);
  const copyNar = async (): Promise<NarName> =>
    (held && (await inTurn(target, info.narSize / 32, () => shareRecipe(held, target)))) ??
    inTurn(target, 2 * info.narSize, () => importNar(target, info, readNar()));
  const [name] = await together(copyNar(), copyLog(source, target, info));
  return name;
}

/** What the target only inherits from the source would go with that. */
async function isServedBeyond(source: Cache, target: Cache, hash: PathHash): Promise<boolean> {
  const found = await findElsewhere(target, hash);
  return found !== undefined && !("holder" in found && found.holder.id === source.id);
}

/** `file` is what `promoteNar` has returned. */
export async function promotePath(
  source: Cache,
  target: Cache,
  hash: PathHash,
  file: NarName,
): Promise<PathRecord> {
  const { info, held } = await findOriginal(source, hash);
  return admitOwnFile(target, info, file, {
    isChecked: held?.record.status.state === "ingested",
    // Whoever looks for what a token has pushed must find its copies too.
    authors: held && { earlierPushes: legacyOf(held.record).earlierPushes },
  });
}

/**
 * A whole NAR needs only a second recipe for the same pack, as collection would make of two copies.
 * A delta's bases stay behind, so nothing is returned for it, or if a sweep is in the way.
 */
async function shareRecipe(
  { holder, record }: HeldPath,
  target: Cache,
): Promise<NarName | undefined> {
  const { store } = target;
  if (record.status.state !== "ingested") return undefined;
  const [original, gate, notices] = await together(
    recipeOfPath(holder, record),
    gateOf(store).read(),
    readNotices(target),
  );
  const { storage, withdrawn: _, former: __, ...identity } = original.recipe;
  if (storage.form !== "whole" || gate.closed) return undefined;
  const [tree] = await watchForDamage(holder, original, (chain) =>
    together(readTree(store, chain), checkPresence(store, chain)),
  );
  const name = await recipeKeyFor(target, fileOf(original).name);
  const recipe: Recipe = {
    ...identity,
    storage: {
      ...storage,
      file: name === fileOf(original).name ? undefined : fileOf(original).name,
      unlike: undefined,
    },
    indexSize: await indexNar(target, name, storage.pieces, tree),
    writtenFor: hashPart(record.info.path),
    writtenAt: store.clock.now(),
  };
  const kept = await install(target, { name, recipe }, { gate, notices });
  return kept && (await withItsUrl(target, kept));
}

async function copyLog(source: Cache, target: Cache, { deriver }: PathInfo): Promise<void> {
  const holder = deriver && (await holderOfLog(source, deriver));
  if (holder && !(await hasLog(target, deriver)))
    await putLog(target, deriver, readLog(holder, deriver));
}

/** Each costs a read, and one that is copied a few calls more. */
const REALISATIONS_A_REQUEST = 500;

/** Nothing leads from a path to its realisations, so all are gone through. Returns where to go on. */
export async function promoteRealisations(
  source: Cache,
  target: Cache,
  outputs: ReadonlySet<PathHash>,
  from = "0 ",
): Promise<{ copied: number; refused: number; next: string | null }> {
  const [generation, after] = [Number.parseInt(from, 10), from.slice(from.indexOf(" ") + 1)];
  const lineage = [source, ...source.ancestors];
  let [seen, copied, refused] = [0, 0, 0];
  for (const [index, holder] of lineage.entries()) {
    if (index < generation) continue;
    const rows = realisationsOf(holder).scan({ after: index === generation ? after : undefined });
    for await (const { name, value } of rows) {
      const realisation =
        outputs.has(hashPart(value.outPath)) && (await findRealisation(source, name));
      try {
        if (realisation) await putRealisation(target, realisation);
        copied += Number(Boolean(realisation));
      } catch (error) {
        if (!hasCode(error, "forbidden")) throw error;
        refused++;
      }
      if (++seen === REALISATIONS_A_REQUEST) return { copied, refused, next: `${index} ${name}` };
    }
  }
  return { copied, refused, next: null };
}

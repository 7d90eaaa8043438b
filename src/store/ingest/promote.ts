import { together } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { isServed } from "../../contract/path-states.ts";
import { invalid, notFound } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { readPathNar, recipeOfPath } from "../content/path-content.ts";
import type { Recipe } from "../documents/recipe.ts";
import { fileOf } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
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
import { findPathAmong, recordUse } from "../paths/lookup.ts";
import { signedInfo, vouchedFor } from "../paths/signing.ts";
import { revive } from "../safety/flags.ts";
import { gateOf } from "../safety/gate.ts";
import { readNotices } from "../safety/notices.ts";
import { requireRoom } from "../status/quota.ts";
import { admitOwnFile, checkAdmissible, checkWanted } from "../uploads/admission.ts";
import { importNar } from "../uploads/import.ts";
import { fetchNar } from "../upstream/binary-cache.ts";
import { outbound } from "../upstream/outbound.ts";
import { findUpstream } from "../upstream/upstreams.ts";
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
  const held = await findPathAmong([source, ...source.ancestors], hash);
  if (held) {
    const { holder, record } = held;
    const { info } = vouchedFor(source, record);
    return { info, held, readNar: () => readPathNar(holder, record) };
  }
  const offer = await findUpstream(source, hash);
  if (!offer) throw notFound(`the cache ${source.name} has no path with the hash ${hash}`);
  const info = offer.isSigned ? signedInfo(source, offer.narinfo) : offer.narinfo;
  return { info, held: undefined, readNar: () => fetchNar(offer, outbound()) };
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
    (held && (await shareRecipe(held, target))) ?? importNar(target, info, readNar());
  const [name] = await together(copyNar(), copyLog(source, target, info));
  return name;
}

/** What the target only inherits from the source would go with that. */
async function isServedBeyond(source: Cache, target: Cache, hash: PathHash): Promise<boolean> {
  const inherited = await findPathAmong(target.ancestors, hash);
  return inherited ? inherited.holder.id !== source.id : Boolean(await findUpstream(target, hash));
}

/** `file` is what `promoteNar` has returned. */
export async function promotePath(
  source: Cache,
  target: Cache,
  hash: PathHash,
  file: NarName,
): Promise<PathRecord> {
  const { info, held } = await findOriginal(source, hash);
  return admitOwnFile(target, info, file, { isChecked: held?.record.status.state === "ingested" });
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
): Promise<{ copied: number; next: string | null }> {
  const [generation, after] = [Number.parseInt(from, 10), from.slice(from.indexOf(" ") + 1)];
  const lineage = [source, ...source.ancestors];
  let [seen, copied] = [0, 0];
  for (const [index, holder] of lineage.entries()) {
    if (index < generation) continue;
    const rows = realisationsOf(holder).scan({ after: index === generation ? after : undefined });
    for await (const { name, value } of rows) {
      const realisation =
        outputs.has(hashPart(value.outPath)) && (await findRealisation(source, name));
      if (realisation) await putRealisation(target, realisation);
      copied += Number(Boolean(realisation));
      if (++seen === REALISATIONS_A_REQUEST) return { copied, next: `${index} ${name}` };
    }
  }
  return { copied, next: null };
}

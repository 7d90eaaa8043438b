import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Hash } from "../../nix/hash.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { auditPaths } from "../audit/log.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { filesOf, isBanned } from "../documents/record.ts";
import { fileNamedBy } from "../uploads/named-file.ts";
import { releaseNars, surveyPaths } from "./release-nars.ts";

/** Whoever can be banned can also vary a NAR at will, so a longer list would protect nobody. */
const MAX_BANS = 32;

/** Keeps each path from being pushed with the NAR that it has, or had last. */
export async function banPaths(cache: Cache, hashes: readonly PathHash[]): Promise<void> {
  await changeBans(cache, "ban", hashes, (record) =>
    isBanned(record, record.info.narHash)
      ? undefined
      : [...(record.banned ?? []), record.info.narHash].slice(-MAX_BANS),
  );
}

/** Returns the paths that had a ban. */
export function unbanPaths(cache: Cache, hashes: readonly PathHash[]): Promise<StorePath[]> {
  return changeBans(cache, "unban", hashes, ({ banned }) => (banned?.length ? [] : undefined));
}

async function changeBans(
  cache: Cache,
  action: string,
  hashes: readonly PathHash[],
  change: (record: PathRecord) => Hash[] | undefined,
): Promise<StorePath[]> {
  const records = await mapConcurrently(hashes, (hash) =>
    cache.changePath(hash, (record) => {
      const banned = change(record);
      return banned && { ...record, banned };
    }),
  );
  const paths = records.flatMap((record) => record?.info.path ?? []);
  await auditPaths(cache, action, paths);
  return paths;
}

/** A refused push has staged the very file again, whose URL some clients may remember. */
export async function dropBannedUpload(cache: Cache, narinfo: NarInfo): Promise<void> {
  const record = (await cache.paths.readToHeal(hashPart(narinfo.path)))?.value;
  if (record && filesOf(record).includes(fileNamedBy(narinfo).name))
    await releaseNars(cache, [record], await surveyPaths(cache));
}

import { canWrite } from "../../codec/compression/compress.ts";
import { type Compression, parseCompression } from "../../codec/compression/names.ts";
import { hasCode, invalid, NarthexError, quote } from "../../errors.ts";
import { equalHashes } from "../../nix/hash.ts";
import { fileHashOf, makeNarName, type NarName, parseNarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { fileOf } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
import { wholeSizeOf } from "../documents/storage.ts";
import { checkPresence } from "../nars/check.ts";
import { watchForDamage } from "../nars/damage.ts";
import { type NarFile, narFileOf, type ResolvedNar, resolveNar } from "../nars/serving.ts";
import { gateOf } from "../safety/gate.ts";
import { type Notices, readNotices } from "../safety/notices.ts";
import { findUploads, glanceAtUploads, type StagedUpload } from "../staging/staging.ts";

// A narinfo may only name a NAR that was given to the same cache. NarHashes are public, so
// knowing one must not grant its content.

export class MissingFile extends NarthexError {}

export interface NamedFile {
  readonly name: NarName;
  readonly compression: Compression;
}

/** The narinfo of a path whose NAR the server itself has put under this name. */
export function naming(info: PathInfo, name: NarName): NarInfo {
  const compression = name.endsWith(".zst") ? "zstd" : "none";
  return { ...info, url: `nar/${name}`, compression, fileHash: undefined, fileSize: undefined };
}

/** The file that a narinfo names, once its fields are seen to agree. */
export function fileNamedBy({ url, compression: label, fileHash }: NarInfo): NamedFile {
  if (!url.startsWith("nar/")) {
    throw invalid(`narinfo: URL ${quote(url)} must be nar/ and a file uploaded to this cache`);
  }
  const name = parseNarName(url.slice("nar/".length));
  const compression = parseCompression(label);
  if (makeNarName(fileHashOf(name), compression) !== name) {
    throw invalid(`narinfo: Compression ${compression} contradicts URL ${url}`);
  }
  if (fileHash?.algorithm === "sha256" && !equalHashes(fileHash, fileHashOf(name))) {
    throw invalid(`narinfo: FileHash contradicts URL ${url}`);
  }
  return { name, compression };
}

type Claimable = { readonly upload: StagedUpload } | ResolvedNar;

/** What a cache holds under one name. */
export interface Holdings {
  readonly uploads: readonly StagedUpload[];
  readonly resolved: ResolvedNar | undefined;
}

export async function findHoldings(
  cache: Cache,
  name: NarName,
  find = findUploads,
): Promise<Holdings> {
  const [uploads, resolved] = await Promise.all([find(cache, name), resolveNar(cache, name)]);
  return { uploads, resolved };
}

function claimableIn(
  cache: Cache,
  name: NarName,
  { uploads, resolved }: Holdings,
  notices: Notices,
): Claimable | undefined {
  const upload = uploads.find(({ key }) => !notices.keys.has(key));
  if (upload) return { upload };
  if (!resolved || (resolved.alias && !canWrite(resolved.alias.compression))) return undefined;
  const isDoomed = [name, resolved.name].some((each) => notices.keys.has(cache.nars.prefix + each));
  return isDoomed ? undefined : resolved;
}

/** The file, if a pusher may skip uploading it. That is advice, so one round of reads will do. */
export async function openClaimable(cache: Cache, name: NarName): Promise<NarFile | undefined> {
  const [holdings, notices] = await Promise.all([
    findHoldings(cache, name, glanceAtUploads),
    readNotices(cache),
  ]);
  const { uploads, resolved } = holdings;
  return (
    claimableIn(cache, name, holdings, notices) &&
    narFileOf(cache, name, resolved, async () => uploads)
  );
}

/**
 * Where a new path's bytes are. The caller has written its claim, and then read the notices.
 * `glimpsed` is what it has seen of the file, if that is as good as having looked afterwards.
 */
export async function claimFile(
  cache: Cache,
  narinfo: NarInfo,
  named: NamedFile,
  notices: Notices,
  glimpsed: Holdings | undefined,
): Promise<Pick<PathRecord, "file" | "upload"> & { recipe?: NamedRecipe; room: number }> {
  const glanced = glimpsed ?? (await findHoldings(cache, named.name, glanceAtUploads));
  const found =
    claimableIn(cache, named.name, glanced, notices) ??
    claimableIn(cache, named.name, await findHoldings(cache, named.name), notices);
  if (!found) {
    throw new MissingFile(
      "invalid",
      `nar/${named.name} is not in this cache; upload it before its narinfo`,
    );
  }
  if ("upload" in found) {
    const { key, size, storedSize = size } = found.upload;
    if (narinfo.fileSize !== undefined && narinfo.fileSize !== size) {
      throw invalid(`narinfo: FileSize is ${narinfo.fileSize}, but the upload has another size`);
    }
    return { file: { ...named, size }, upload: { ...named, size, key }, room: storedSize };
  }
  const { narHash, narSize } = found.recipe;
  if (!equalHashes(narHash, narinfo.narHash) || narSize !== narinfo.narSize) {
    throw invalid(`nar/${named.name} has another NarHash or NarSize than the narinfo`);
  }
  await confirmRecipe(cache, found);
  return { file: fileOf(found), recipe: found, room: wholeSizeOf(found.recipe.storage) };
}

/** The ingestion that wrote a recipe may not have got past the gate. */
async function confirmRecipe(cache: Cache, found: ResolvedNar): Promise<void> {
  await gateOf(cache.store).waitUntilOpen();
  try {
    await watchForDamage(cache, found, (chain) => checkPresence(cache.store, chain));
  } catch (cause) {
    if (!hasCode(cause, "damaged")) throw cause;
    throw new NarthexError("conflict", `nar/${found.name} is damaged; push it again`, { cause });
  }
}

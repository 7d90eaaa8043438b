import type { ObjectInfo } from "../../bucket/bucket.ts";
import { canWrite } from "../../codec/compression/compress.ts";
import { type Compression, parseCompression } from "../../codec/compression/names.ts";
import { hasCode, invalid, NarthexError, quote } from "../../errors.ts";
import { equalHashes, formatHash } from "../../nix/hash.ts";
import { fileHashOf, makeNarName, type NarName, parseNarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { Cache } from "../cache.ts";
import { keysUnderNotice } from "../collect/notices.ts";
import { checkPresence, totalStoredSize } from "../nars/read-pieces.ts";
import { type NarFile, narFileOf, type ResolvedNar, resolveNar } from "../nars/serving.ts";
import type { PathRecord } from "../paths/record.ts";
import { markRecipeDamaged } from "../repair/damage.ts";
import { findUploads } from "./staging.ts";

// A narinfo may only name a NAR that was given to the same cache. NarHashes are public, so
// knowing one must not grant its content.

export interface NamedFile {
  readonly name: NarName;
  readonly compression: Compression;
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

type Claimable = { readonly upload: ObjectInfo } | ResolvedNar;

/** All that a cache holds under one name, and which of it a push may rely on. */
interface Holdings {
  readonly uploads: readonly ObjectInfo[];
  readonly resolved: ResolvedNar | undefined;
  readonly claimable: Claimable | undefined;
}

async function findHoldings(
  cache: Cache,
  name: NarName,
  notices: ReadonlySet<string> | Promise<ReadonlySet<string>>,
): Promise<Holdings> {
  const [uploads, resolved, underNotice] = await Promise.all([
    findUploads(cache, name),
    resolveNar(cache, name),
    notices,
  ]);
  const upload = uploads.find(({ key }) => !underNotice.has(key));
  const isUsable =
    resolved &&
    (!resolved.alias || canWrite(resolved.alias.compression)) &&
    ![name, resolved.name].some((each) => underNotice.has(cache.nars.prefix + each));
  return { uploads, resolved, claimable: upload ? { upload } : isUsable ? resolved : undefined };
}

/** The file, if a pusher may skip uploading it. That is advice, so one round of reads will do. */
export async function openClaimable(cache: Cache, name: NarName): Promise<NarFile | undefined> {
  const { uploads, resolved, claimable } = await findHoldings(cache, name, keysUnderNotice(cache));
  return claimable && narFileOf(cache, resolved, async () => uploads);
}

/** Where a new path's bytes are. The caller has written its claim, and then read the notices. */
export async function claimFile(
  cache: Cache,
  narinfo: NarInfo,
  named: NamedFile,
  underNotice: ReadonlySet<string>,
): Promise<Pick<PathRecord, "file" | "upload">> {
  const { claimable: found } = await findHoldings(cache, named.name, underNotice);
  if (!found) {
    throw invalid(`nar/${named.name} is not in this cache; upload it before its narinfo`);
  }
  if ("upload" in found) {
    const { key, size } = found.upload;
    if (narinfo.fileSize !== undefined && narinfo.fileSize !== size) {
      throw invalid(`narinfo: FileSize is ${narinfo.fileSize}, but the upload has ${size} bytes`);
    }
    return { file: { ...named, size }, upload: { ...named, size, key } };
  }
  const { narHash, narSize, pieces } = found.recipe;
  if (!equalHashes(narHash, narinfo.narHash) || narSize !== narinfo.narSize) {
    throw invalid(`nar/${named.name} has NarHash ${formatHash(narHash)} and NarSize ${narSize}`);
  }
  if (!found.alias) await confirmRecipe(cache, found);
  return { file: { name: found.name, compression: "zstd", size: totalStoredSize(pieces) } };
}

/** An alias is written only once its recipe has got past the gate. A bare recipe may not have. */
async function confirmRecipe(cache: Cache, found: ResolvedNar): Promise<void> {
  await cache.store.gate.waitUntilOpen();
  try {
    await checkPresence(cache.store, found.recipe.pieces);
  } catch (cause) {
    if (!hasCode(cause, "damaged")) throw cause;
    await markRecipeDamaged(cache, found, cause.message);
    throw new NarthexError("conflict", `nar/${found.name} is damaged; push it again`, { cause });
  }
}

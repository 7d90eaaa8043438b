import type { ObjectInfo } from "../../bucket/bucket.ts";
import { canWrite, compress } from "../../codec/compression/compress.ts";
import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { type NamedRecipe, watchForDamage } from "../repair/damage.ts";
import { findUploads, isChecked, readUpload } from "../uploads/staging.ts";
import { readFrames, readPlain, totalStoredSize } from "./read-pieces.ts";
import type { Alias, Recipe } from "./recipe.ts";

/** What a `nar/…` URL yields. */
export type NarFile =
  | {
      /** The very bytes that the name stands for, so a download can resume at any offset. */
      readonly exact: true;
      readonly size: number;
      /** False until something has checked the bytes against the name. */
      readonly checked: boolean;
      read(range?: ByteRange): ByteStream;
    }
  | {
      /** The same NAR in the same codec, encoded anew. It must never be spliced with the original. */
      readonly exact: false;
      readonly size?: number | undefined;
      read(): ByteStream;
    };

export interface ResolvedNar extends NamedRecipe {
  readonly recipe: Recipe;
  readonly alias?: Alias | undefined;
}

/** The sound recipe that a name leads to, directly or through an alias. */
export async function resolveNar(cache: Cache, name: NarName): Promise<ResolvedNar | undefined> {
  const entry = (await cache.nars.readToHeal(name))?.value;
  const alias = entry?.kind === "alias" ? entry : undefined;
  const recipe = alias ? (await cache.nars.readToHeal(alias.recipe))?.value : entry;
  if (recipe?.kind !== "recipe" || recipe.damaged) return undefined;
  return { name: alias?.recipe ?? name, recipe, alias };
}

/** Finds a NAR file without reading any of its content. */
export async function openNarFile(cache: Cache, name: NarName): Promise<NarFile | undefined> {
  return narFileOf(cache, await resolveNar(cache, name), () => findUploads(cache, name));
}

/** A recipe serves before an upload does, so the uploads may never be asked for. */
export async function narFileOf(
  cache: Cache,
  resolved: ResolvedNar | undefined,
  uploads: () => Promise<readonly ObjectInfo[]>,
): Promise<NarFile | undefined> {
  const file = resolved && (await fromRecipe(cache, resolved));
  if (file) return file;
  const [upload] = await uploads();
  return upload && fromUpload(cache, upload, isChecked(upload.key));
}

/** A recipe's own file: its frames. */
export function framesOf(cache: Cache, named: NamedRecipe): NarFile & { exact: true } {
  const { pieces } = named.recipe;
  return {
    exact: true,
    checked: true,
    size: totalStoredSize(pieces),
    read: (range) => watchForDamage(cache, named, readFrames(cache.store, pieces, range)),
  };
}

export function plainOf(cache: Cache, named: NamedRecipe, range?: ByteRange): ByteStream {
  return watchForDamage(cache, named, readPlain(cache.store, named.recipe.pieces, range));
}

async function fromRecipe(cache: Cache, resolved: ResolvedNar): Promise<NarFile | undefined> {
  const { alias, recipe } = resolved;
  if (!alias) return framesOf(cache, resolved);
  const { compression } = alias;
  if (compression === "none") {
    const read = (range?: ByteRange): ByteStream => plainOf(cache, resolved, range);
    return { exact: true, checked: true, size: recipe.narSize, read };
  }
  const original = alias.upload && (await cache.store.bucket.head(alias.upload));
  if (original) return fromUpload(cache, original, true);
  if (compression === "zstd") return { ...framesOf(cache, resolved), exact: false };
  if (!canWrite(compression)) return undefined;
  return { exact: false, read: () => compress(compression, plainOf(cache, resolved)) };
}

function fromUpload(cache: Cache, { key, size }: ObjectInfo, checked: boolean): NarFile {
  return { exact: true, checked, size, read: (range) => readUpload(cache, key, range) };
}

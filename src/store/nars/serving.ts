import { mapFailure } from "../../bucket/objects.ts";
import { canWrite, compress } from "../../codec/compression/compress.ts";
import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { type Alias, asRecipe, fileOf, type NamedRecipe } from "../documents/recipe.ts";
import { PACKS_PREFIX } from "../documents/storage.ts";
import { findUploads, isChecked, readUpload, type StagedUpload } from "../staging/staging.ts";
import { readRecipe } from "./chain.ts";
import { readWatched } from "./damage.ts";
import { encodeAnew, readFile, reproduces } from "./read-file.ts";
import { readPlain } from "./read-pieces.ts";

/** What a `nar/…` URL yields. */
export type NarFile =
  | {
      /** The very bytes that the name stands for, so a download can resume at any offset. */
      readonly exact: true;
      readonly size: number;
      /** False unless something checks the bytes, or has checked them against the name. */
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
  readonly alias?: Alias | undefined;
}

/** The recipe that a name leads to, directly or through an alias, if it may be served. */
export async function resolveNar(cache: Cache, name: NarName): Promise<ResolvedNar | undefined> {
  const stored = await cache.nars.readToHeal(name);
  const alias = stored?.value?.kind === "alias" ? stored.value : undefined;
  const named = alias ? await readRecipe(cache, alias.recipe) : asRecipe(name, stored);
  return named && !named.recipe.damaged && !named.recipe.withdrawn
    ? { ...named, alias }
    : undefined;
}

/** Finds a NAR file without reading any of its content. */
export async function openNarFile(cache: Cache, name: NarName): Promise<NarFile | undefined> {
  const open = async (): Promise<NarFile | undefined> =>
    narFileOf(cache, name, await resolveNar(cache, name), () => findUploads(cache, name));
  return (await open()) ?? fromAliasJustWritten(cache, name);
}

/** Collection writes an upload's alias and then deletes the upload, perhaps between our two looks. */
async function fromAliasJustWritten(cache: Cache, name: NarName): Promise<NarFile | undefined> {
  const resolved = await resolveNar(cache, name);
  return resolved && fromRecipe(cache, name, resolved);
}

/** A recipe serves before an upload does, so the uploads may never be asked for. */
export async function narFileOf(
  cache: Cache,
  name: NarName,
  resolved: ResolvedNar | undefined,
  uploads: () => Promise<readonly StagedUpload[]>,
): Promise<NarFile | undefined> {
  const file = resolved && (await fromRecipe(cache, name, resolved));
  if (file) return file;
  const [upload] = await uploads();
  return upload && fromUpload(cache, upload, isChecked(upload.key));
}

export function plainOf(cache: Cache, named: NamedRecipe, range?: ByteRange): ByteStream {
  return readWatched(cache, named, (chain) => readPlain(cache.store, chain, range));
}

async function fromRecipe(
  cache: Cache,
  name: NarName,
  resolved: ResolvedNar,
): Promise<NarFile | undefined> {
  const { store } = cache;
  const { alias, recipe } = resolved;
  const compression = alias?.compression ?? "zstd";
  if (compression === "none") {
    const read = (range?: ByteRange): ByteStream => plainOf(cache, resolved, range);
    return { exact: true, checked: true, size: recipe.narSize, read };
  }
  const { name: current, size } = fileOf(resolved);
  const base = recipe.storage.form === "delta" && (await readRecipe(cache, recipe.storage.base));
  const bases = base ? [base] : [];
  const isReproducible = reproduces([resolved, ...bases]);
  const read = (range?: ByteRange): ByteStream =>
    readWatched(cache, resolved, (chain) => readFile(store, chain, range), bases);
  if (name === current && isReproducible) return { exact: true, checked: true, size, read };

  const original = await findOriginal(cache, name, resolved);
  if (original) return original;
  if (compression !== "zstd") {
    return canWrite(compression)
      ? { exact: false, read: () => compress(compression, plainOf(cache, resolved)) }
      : undefined;
  }
  return isReproducible
    ? { exact: false, size, read: () => read() }
    : {
        exact: false,
        read: () => readWatched(cache, resolved, (chain) => encodeAnew(store, chain)),
      };
}

/** The upload or the old pack that had this name, for as long as the bucket keeps it. */
async function findOriginal(
  cache: Cache,
  name: NarName,
  { alias, recipe }: ResolvedNar,
): Promise<NarFile | undefined> {
  const { bucket } = cache.store;
  const upload = alias?.upload && (await bucket.head(alias.upload));
  if (upload) return fromUpload(cache, upload, true);
  const old = recipe.former?.findLast(({ file }) => file?.name === name)?.file;
  if (!old || !(await bucket.head(PACKS_PREFIX + old.pack))) return undefined;
  async function* read(key: string, range: ByteRange): ByteStream {
    const object = await bucket.get(key, range);
    if (!object) throw new NarthexError("unavailable", `${name} has just been repacked; try again`);
    yield* object.stream();
  }
  const { pack, size } = old;
  return {
    exact: true,
    checked: false,
    size,
    read: (range = { offset: 0, length: size }) => read(PACKS_PREFIX + pack, range),
  };
}

function fromUpload(cache: Cache, { key, size }: StagedUpload, checked: boolean): NarFile {
  // If it goes before it is read, a second request finds its alias. Nix would not retry a 404.
  const mayHaveMoved = (cause: unknown): Error =>
    hasCode(cause, "not-found")
      ? new NarthexError("unavailable", `${cause.message}; try again`, { cause })
      : (cause as Error);
  return {
    exact: true,
    checked,
    size,
    read: (range) => mapFailure(readUpload(cache, key, range), mayHaveMoved),
  };
}

import type { ByteStream } from "../../codec/streams.ts";
import { checkedEvents } from "../../nix/nar/checked-events.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe, Recipe } from "../documents/recipe.ts";
import { asRecipe, fileOf } from "../documents/recipe.ts";
import { sendErrands } from "../jobs/errands.ts";
import { putAlias } from "../nars/aliases.ts";
import { readRecipe } from "../nars/chain.ts";
import { findFault } from "../nars/check.ts";
import type { IndexWriter } from "../nars/index-nar.ts";
import { addToIndex } from "../nars/index-nar.ts";
import type { GateState } from "../safety/gate.ts";
import { gateOf } from "../safety/gate.ts";
import type { Notices } from "../safety/notices.ts";
import { writeLoose } from "./write-loose.ts";
import { writePacked } from "./write-packed.ts";

/** A recipe whose pack and index rows are written, and its key. */
export type NewRecipe = Pick<NamedRecipe, "name" | "recipe">;

/** Checks a path's NAR, and writes its content. The caller flushes `index`. */
export async function writeNarOf(
  cache: Cache,
  info: PathInfo,
  nar: ByteStream,
  index: IndexWriter,
  heals?: NarName,
): Promise<NewRecipe> {
  const { store } = cache;
  const write = store.settings.layout.objectPerNode ? writeLoose : writePacked;
  const { content, tree, fileHash } = await write(store, checkedEvents(info, nar));
  const written = makeNarName(fileHash, "zstd");
  const name = heals ?? (await recipeKeyFor(cache, written));
  const recipe: Recipe = {
    kind: "recipe",
    narHash: info.narHash,
    narSize: info.narSize,
    root: tree.root,
    ...content,
    storage: { ...content.storage, file: written === name ? undefined : written },
    indexSize: await addToIndex(index, cache, name, content.storage.pieces, tree),
    writtenFor: hashPart(info.path),
    writtenAt: store.clock.now(),
  };
  return { name, recipe };
}

interface Circumstances {
  /** As it was before the content was written or found. */
  readonly gate: GateState;
  readonly notices: Notices;
  readonly heals?: NarName | undefined;
}

/** Returns the recipe in force, or nothing if a collection, a deletion or another writer came between. */
export async function install(
  cache: Cache,
  { name, recipe }: NewRecipe,
  { gate, notices, heals }: Circumstances,
): Promise<NamedRecipe | undefined> {
  const { store } = cache;
  const isDoomed = notices.keys.has(cache.nars.prefix + name);
  const kept = isDoomed ? undefined : await installRecipe(cache, name, recipe);
  if (!kept || !(await gateOf(store).stayedOpenSince(gate))) return undefined;
  // What leans on a healed recipe may be whole again too.
  if (kept.isHealed || heals)
    await sendErrands(store, [{ type: "spread-damage", cache: cache.id, recipe: name }]);
  return kept;
}

/** A recipe that has been repacked or healed may yield this file under another key. */
export async function recipeKeyFor(cache: Cache, file: NarName): Promise<NarName> {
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

/** The name of the file that a recipe yields, once that leads to it. */
export async function withItsUrl(cache: Cache, named: NamedRecipe): Promise<NarName> {
  const file = fileOf(named);
  if (file.name !== named.name) await putAlias(cache, file, named);
  return file.name;
}

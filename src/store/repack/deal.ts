import type { Pile } from "../../bucket/piles.ts";
import { Column } from "../../codec/column.ts";
import { type ShortHashes, ShortHashesBuilder, shortHash } from "../../codec/short-hashes.ts";
import { lineOf, versionIn } from "../../delta/lines.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { downloadKey } from "../documents/usage-counts.ts";
import { narCatalog, recipesAmong } from "../nars/catalog.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { followRecipe } from "../repair/spread.ts";
import { PathGraph } from "../retention/reference-graph.ts";
import { readPins } from "../retention/roots.ts";
import { readCounts } from "../status/usage.ts";
import type { ShelfRow } from "./shelf.ts";

// Only so many recipes fit in memory, so a large cache is repacked a shelf at a time. A family, which
// is a whole NAR with all that leans on it, goes to one shelf, and that is chosen by its line.

/** About 12 MB. */
const SHELF_SIZE = 8000;

/** Downloads. One or two are someone looking back, who is better served slowly than by a repack. */
const IN_USE_FROM = 3;
/** Bounds the walk to a family's root, should a fault have made a circle. */
const MAX_DEPTH = 8;

/** The recipes that repacking may touch. Each has a number, which is its index in `names`. */
interface Families {
  readonly names: ShortHashes;
  readonly roots: Uint32Array;
}

/** `salt` varies from run to run, so that any two families of an overlong line meet sooner or later. */
export async function dealShelves(
  cache: Cache,
  salt: string,
  shelfNamed: (name: string) => Pile<ShelfRow>,
  shelfSize = SHELF_SIZE,
): Promise<void> {
  const pinned = await pinnedClosures(cache);
  const { present, ...families } = await findFamilies(cache);
  const inUse = await narsInUse(cache);
  const nameOfShelf = await assignShelves(cache, families, salt, shelfSize);
  const shelfOf = (name: NarName): Pile<ShelfRow> | undefined => {
    const number = families.names.indexOf(shortHash(name));
    return number === undefined ? undefined : shelfNamed(nameOfShelf(families.roots[number] ?? 0));
  };
  for await (const summary of recipesAmong(narCatalog(cache).recall()))
    await shelfOf(summary.name)?.add(summary);
  for await (const summary of pathCatalog(cache).recall()) {
    const { hash, file, state, path, recipe, narHash, pushedAt, isUnreadable } = summary;
    if (isUnreadable || !recipe) continue;
    // A small NAR's recipe is its pack too, and no download can tell which path has lost one.
    if (state === "ingested" && !present.has(recipe)) await followRecipe(cache, hash, recipe);
    await shelfOf(recipe)?.add({
      hash,
      state,
      recipe,
      file,
      line: lineOf(path),
      version: versionIn(path),
      isInUse: inUse.has(narHash),
      pushedAt,
      isPinned: pinned.has(hash),
    });
  }
}

/** By NarHash, since a NAR's file has another name after each repack, and clients remember them all. */
async function narsInUse(cache: Cache): Promise<Set<string>> {
  const { downloads } = await readCounts(cache);
  const totals = new Map<string, number>();
  for await (const entry of Object.keys(downloads).length > 0 ? narCatalog(cache).recall() : []) {
    const [count] = downloads[downloadKey(entry.name)] ?? [];
    if (count && entry.kind !== "unreadable")
      totals.set(entry.narHash, (totals.get(entry.narHash) ?? 0) + count);
  }
  return new Set([...totals].flatMap(([narHash, count]) => (count >= IN_USE_FROM ? narHash : [])));
}

async function pinnedClosures(cache: Cache): Promise<ShortHashes> {
  const { pinned } = await readPins(cache);
  const closures = new ShortHashesBuilder();
  if (pinned.size === 0) return closures.finish();
  await PathGraph.load(cache, async (graph) => {
    for (const [node, isPinned] of graph.closureOf(graph.nodesOf(pinned.keys())).entries())
      if (isPinned) closures.add(graph.hashOf(node));
  });
  return closures.finish();
}

async function findFamilies(cache: Cache): Promise<Families & { present: ShortHashes }> {
  const [present, shelved] = [new ShortHashesBuilder(), new ShortHashesBuilder()];
  const links = new Column(Float64Array);
  for await (const { name, base, profile, isLoose, damaged } of recipesAmong(
    narCatalog(cache.listedOnce()).scan(),
  )) {
    present.add(name);
    if (!profile && !isLoose && !damaged) continue;
    shelved.add(name);
    if (base) for (const end of [name, base]) links.push(shortHash(end));
  }
  const names = shelved.finish();
  const roots = new Uint32Array(names.size).map((_, number) => number);
  for (let at = 0; at < links.length; at += 2) {
    const [delta, base] = [names.indexOf(links.at(at)), names.indexOf(links.at(at + 1))];
    if (delta !== undefined && base !== undefined) roots[delta] = base;
  }
  for (let reach = 1; reach < MAX_DEPTH; reach *= 2)
    for (const [number, base] of roots.entries()) roots[number] = roots[base] ?? base;
  return { names, roots, present: present.finish() };
}

/** Gives the shelf of each family, by its root. */
async function assignShelves(
  cache: Cache,
  { names, roots }: Families,
  salt: string,
  shelfSize: number,
): Promise<(root: number) => string> {
  const count = Math.ceil(names.size / shelfSize);
  if (count <= 1) return () => "0";
  const shelves = new Uint16Array(names.size).map((_, root) => root % count);
  const newest = new Float64Array(names.size);
  for await (const { recipe, path, pushedAt } of pathCatalog(cache).recall()) {
    const root = roots[(recipe && names.indexOf(shortHash(recipe))) ?? -1];
    if (root === undefined || pushedAt <= (newest[root] ?? 0)) continue;
    newest[root] = pushedAt;
    shelves[root] = shortHash(lineOf(path)) % count;
  }
  const sizes = new Map<number | undefined, number>();
  for (const root of roots) sizes.set(shelves[root], (sizes.get(shelves[root]) ?? 0) + 1);
  return (root) => {
    const parts = Math.floor((sizes.get(shelves[root]) ?? 0) / shelfSize);
    return `${shelves[root]}.${parts > 1 ? shortHash(`${root} ${salt}`) % parts : 0}`;
  };
}

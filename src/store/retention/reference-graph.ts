import { isHeld } from "../../contract/path-states.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { pathCatalog } from "../paths/catalog.ts";
import type { PathRecord } from "../paths/record.ts";
import { splitClaimName } from "../uploads/claim.ts";
import { isInForce, type PinName, pathPins } from "./pin.ts";

/** Only what removal needs, since a whole cache's worth must fit in memory. */
export interface PathNode {
  readonly hash: PathHash;
  readonly storedSize: number;
  readonly lastUse: number;
  readonly expiring: PathRecord["expiring"];
  readonly references: readonly PathNode[];
}

type MutableNode = { -readonly [Key in keyof PathNode]: PathNode[Key] };

export interface PathGraph {
  /** The paths that the cache holds. References to any others are left out. */
  readonly nodes: ReadonlyMap<PathHash, PathNode>;
  readonly pinned: ReadonlyMap<PathNode, PinName>;
  /** Referred to by pushes that have no record yet. */
  readonly awaited: ReadonlySet<PathNode>;
  /** It may be meant to keep any path. */
  readonly unreadablePin?: PinName | undefined;
}

export async function loadPathGraph(
  cache: Cache,
  summaries = pathCatalog(cache).scan(),
): Promise<PathGraph> {
  // Claims come first: one that is gone by the time we look has left a record for the scan.
  const claims = new Map<string, string>();
  for await (const { name, value } of cache.claims.scan()) {
    claims.set(splitClaimName(name).claim, value.references.join(" "));
  }
  const pins = new Map<PathHash, PinName>();
  let unreadablePin: PinName | undefined;
  for await (const { name, value } of pathPins(cache).scanToHeal()) {
    if (!value) unreadablePin = name;
    else if (isInForce(value, cache.store.clock.now())) pins.set(hashPart(value.target), name);
  }

  // References wait as one string, since a writer may name any number that the cache lacks.
  const nodes = new Map<PathHash, MutableNode>();
  const unresolved = new Map<MutableNode, string | undefined>();
  for await (const summary of summaries) {
    claims.delete(summary.claim);
    if (!isHeld(summary.state)) continue;
    const { hash, storedSize, lastUse, expiring } = summary;
    const node = { hash, storedSize, lastUse, expiring, references: [] };
    nodes.set(hash, node);
    unresolved.set(node, summary.hasUnlistedReferences ? undefined : summary.references.join(" "));
  }
  const resolve = (hashes: string): PathNode[] =>
    hashes.split(" ").flatMap((hash) => nodes.get(hash as PathHash) ?? []);
  for (const [node, listed] of unresolved) {
    const references = resolve(listed ?? (await referencesInRecord(cache, node.hash)));
    node.references = references.filter((reference) => reference !== node);
    unresolved.delete(node);
  }
  const pinned = [...pins].flatMap(([hash, name]) =>
    resolve(hash).map((node) => [node, name] as const),
  );
  const awaited = new Set([...claims.values()].flatMap(resolve));
  return { nodes, pinned: new Map(pinned), awaited, unreadablePin };
}

async function referencesInRecord(cache: Cache, hash: PathHash): Promise<string> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  return record?.info.references.map(hashPart).join(" ") ?? "";
}

/** Adds the closures of some paths to a set that already holds whole closures. */
export function addClosures(set: Set<PathNode>, roots: Iterable<PathNode>): Set<PathNode> {
  const todo = [...roots];
  for (let node = todo.pop(); node; node = todo.pop()) {
    if (set.has(node)) continue;
    set.add(node);
    for (const reference of node.references) todo.push(reference);
  }
  return set;
}

/** The nodes in waves, each before all that it refers to. Any cycle comes last. */
export function* referrersFirst(nodes: ReadonlySet<PathNode>): Generator<PathNode[]> {
  const referrers = new Map([...nodes].map((node) => [node, 0]));
  const count = (node: PathNode, change: number): PathNode[] =>
    node.references.filter((reference) => {
      const known = referrers.get(reference);
      if (known !== undefined) referrers.set(reference, known + change);
      return known !== undefined && known + change === 0;
    });
  for (const node of nodes) count(node, 1);
  let wave = [...nodes].filter((node) => referrers.get(node) === 0);
  while (wave.length > 0) {
    yield wave;
    for (const node of wave) referrers.delete(node);
    wave = wave.flatMap((node) => count(node, -1));
  }
  if (referrers.size > 0) yield [...referrers.keys()];
}

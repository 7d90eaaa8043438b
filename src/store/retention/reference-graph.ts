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
  /** The paths that the cache holds. Their references may lead outside it. */
  readonly nodes: ReadonlyMap<PathHash, PathNode>;
  readonly pinned: ReadonlyMap<PathNode, PinName>;
  /** Referred to by pushes that have no record yet. */
  readonly awaited: ReadonlySet<PathNode>;
}

export async function loadPathGraph(
  cache: Cache,
  summaries = pathCatalog(cache).scan(),
): Promise<PathGraph> {
  const mentioned = new Map<PathHash, MutableNode>();
  const nodeOf = (hash: PathHash): MutableNode => {
    const node = mentioned.get(hash) ?? { hash, ...ABSENT };
    mentioned.set(hash, node);
    return node;
  };

  // Claims come first: one that is gone by the time we look has left a record for the scan.
  const claims = new Map<string, PathNode[]>();
  for await (const { name, value } of cache.claims.scan()) {
    claims.set(splitClaimName(name).claim, value.references.map(nodeOf));
  }
  const pinned = new Map<PathNode, PinName>();
  for await (const { name, value } of pathPins(cache).scan()) {
    if (isInForce(value, cache.store.clock.now())) pinned.set(nodeOf(hashPart(value.target)), name);
  }
  const nodes = new Map<PathHash, PathNode>();
  for await (const summary of summaries) {
    claims.delete(summary.claim);
    if (!isHeld(summary.state)) continue;
    const { storedSize, lastUse, expiring } = summary;
    const references = summary.references.map(nodeOf);
    const node = Object.assign(nodeOf(summary.hash), { storedSize, lastUse, expiring, references });
    nodes.set(node.hash, node);
  }
  return { nodes, pinned, awaited: new Set([...claims.values()].flat()) };
}

const ABSENT = { storedSize: 0, lastUse: 0, expiring: undefined, references: [] } as const;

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

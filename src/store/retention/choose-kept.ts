import type { Counts } from "../documents/usage-counts.ts";
import type { PathSummary } from "../paths/catalog.ts";
import { useInterval } from "../paths/lookup.ts";
import type { Retention } from "../settings.ts";
import type { NodeSet, PathGraph, PathNode } from "./reference-graph.ts";

const NODE_BITS = 22n;
const NODE_MASK = (1n << NODE_BITS) - 1n;
const JUST_USED = 2 ** 42 - 1;

/** Each path's size and last use, in 12 bytes. */
export class Usage {
  readonly sizes: Float32Array;
  /** The time and the node in one number, so that sorting takes no memory. */
  readonly #uses: BigUint64Array;

  /** A path that is never noted counts as just used. */
  constructor(paths: number) {
    this.sizes = new Float32Array(paths);
    this.#uses = new BigUint64Array(paths);
    for (let node = 0; node < paths; node++) this.note(node, { storedSize: 0, lastUse: JUST_USED });
  }

  note(node: PathNode, { storedSize, lastUse }: Pick<PathSummary, "storedSize" | "lastUse">): void {
    this.sizes[node] = storedSize;
    this.#uses[node] = (BigInt(JUST_USED - Math.ceil(lastUse)) << NODE_BITS) | BigInt(node);
  }

  /** Nothing may be noted after this. */
  *latestFirst(): Generator<{ node: PathNode; lastUse: number }> {
    for (const use of this.#uses.sort())
      yield { node: Number(use & NODE_MASK), lastUse: JUST_USED - Number(use >> NODE_BITS) };
  }
}

interface Circumstances {
  readonly retention: Retention;
  readonly now: number;
  readonly grace: number;
  readonly usedAt?: Counts["usedAt"];
}

/** The whole closures to keep: those of the roots, then the most recently used that are in budget. */
export function chooseKept(
  graph: PathGraph,
  usage: Usage,
  roots: Iterable<PathNode>,
  { retention, now, grace, usedAt = {} }: Circumstances,
): NodeSet {
  const { maxIdle = Number.POSITIVE_INFINITY, maxBytes = Number.POSITIVE_INFINITY } = retention;
  // A path may have been used since its last record, and the grace period covers only so much.
  const unrecorded = Math.max(useInterval(retention) - grace, 0);
  // Under earlier settings uses were recorded less often, or never.
  const coarser = Object.entries(usedAt).filter(
    ([every]) => Number(every) > useInterval(retention),
  );
  const latestUse = (recorded: number): number =>
    coarser.reduce(
      (latest, [every, until]) => Math.max(latest, Math.min(recorded + Number(every), until)),
      recorded + unrecorded,
    );
  const kept = graph.closureOf(roots);
  let room = usage.sizes.reduce((left, size, node) => left - (kept[node] ? size : 0), maxBytes);
  for (const { node: root, lastUse } of usage.latestFirst()) {
    if (latestUse(lastUse) < now - maxIdle) break;
    if (kept[root]) continue;
    const added = [root];
    kept[root] = 1;
    let left = room;
    for (const node of added) {
      left -= usage.sizes[node] ?? 0;
      if (left < 0) break;
      for (const reference of graph.referencesOf(node)) {
        if (!kept[reference]) added.push(reference);
        kept[reference] = 1;
      }
    }
    if (left >= 0) room = left;
    else for (const node of added) kept[node] = 0;
  }
  return kept;
}

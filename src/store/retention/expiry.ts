import { DAY } from "../../codec/clock.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { drain } from "../../codec/streams.ts";
import { damaged, hasCode } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { addToSample, type Run } from "../collect/run.ts";
import { type PathSummary, pathCatalog } from "../paths/catalog.ts";
import { useInterval } from "../paths/lookup.ts";
import type { Retention } from "../settings.ts";
import { markExpiring, removeMarked, revive } from "./mark-then-remove.ts";
import { addClosures, loadPathGraph, type PathGraph, type PathNode } from "./reference-graph.ts";

/** The whole closures to keep: pinned ones, then the most recently used that are in budget. */
export function chooseKept(
  graph: PathGraph,
  retention: Retention,
  now: number,
  grace = DAY,
): Set<PathNode> {
  const { maxIdle = Number.POSITIVE_INFINITY, maxBytes = Number.POSITIVE_INFINITY } = retention;
  // A path may have been used since its last record, and the grace period covers only so much.
  const unrecorded = Math.max(useInterval(retention) - grace, 0);
  const kept = addClosures(new Set(), [...graph.pinned.keys(), ...graph.awaited]);
  let room = [...kept].reduce((left, node) => left - node.storedSize, maxBytes);
  for (const root of [...graph.nodes.values()].sort((a, b) => b.lastUse - a.lastUse)) {
    if (root.lastUse + unrecorded < now - maxIdle) break;
    const added = new Set(kept.has(root) ? [] : [root]);
    let left = room;
    for (const node of added) {
      left -= node.storedSize;
      if (left < 0) break;
      for (const reference of node.references) if (!kept.has(reference)) added.add(reference);
    }
    if (left < 0) continue;
    room = left;
    for (const node of added) kept.add(node);
  }
  return kept;
}

interface Plan {
  readonly toRevive: readonly Pick<PathNode, "hash">[];
  readonly toMark: readonly PathNode[];
  /** The paths that have borne a mark for a grace period, with that mark. */
  readonly due: ReadonlyMap<PathHash, string>;
}

async function plan(cache: Cache, run: Run): Promise<Plan> {
  const { retention } = cache.settings;
  if (!retention) return { toRevive: await markedPaths(cache), toMark: [], due: new Map() };
  const graph = await loadPathGraph(cache);
  if (graph.unreadablePin) {
    throw damaged(
      `nothing expires while the pin "${graph.unreadablePin}" cannot be read; set it again or remove it`,
    );
  }
  const now = cache.store.clock.now();
  const grace = run.grace ?? cache.store.settings.grace;
  const kept = chooseKept(graph, retention, now, grace);
  const all = [...graph.nodes.values()];
  const unwanted = all.filter((node) => !kept.has(node));
  const due = unwanted.filter(({ expiring }) => (expiring?.since ?? now) <= now - grace);
  return {
    toRevive: all.filter((node) => node.expiring && kept.has(node)),
    toMark: unwanted.filter((node) => !node.expiring),
    due: new Map(due.map(({ hash, expiring }) => [hash, expiring?.mark ?? run.id])),
  };
}

/** There are seldom any, and so seldom a scan. Without one, a resumed run would meet the same ones. */
async function markedPaths(cache: Cache): Promise<Pick<PathNode, "hash">[]> {
  const among = async (
    summaries: AsyncIterable<PathSummary>,
  ): Promise<Pick<PathNode, "hash">[]> => {
    const marked: Pick<PathNode, "hash">[] = [];
    for await (const { hash, expiring } of summaries) if (expiring) marked.push({ hash });
    return marked;
  };
  const catalog = pathCatalog(cache);
  return (await among(catalog.recall())).length > 0 ? among(catalog.scan()) : [];
}

/** The paths that this run would remove, for a dry run to leave out of account. */
export async function pathsDue(cache: Cache, run: Run): Promise<ReadonlySet<PathHash>> {
  try {
    return new Set(cache.settings.retention ? (await plan(cache, run)).due.keys() : []);
  } catch (error) {
    if (hasCode(error, "damaged")) return new Set();
    throw error;
  }
}

/** Takes both steps of expiry. It yields after each change, and plans afresh when resumed. */
export async function* applyRetention(cache: Cache, run: Run): AsyncGenerator<void> {
  const { toRevive, toMark, due } = await plan(cache, run);
  if (run.dryRun) {
    run.tally.expiring += toMark.length;
    run.tally.paths += due.size;
    const sample = [...new Set([...due.keys(), ...toMark.map(({ hash }) => hash)])].slice(0, 100);
    for await (const stored of mapAhead(sample, (hash) => cache.paths.readToHeal(hash))) {
      if (stored?.value) addToSample(run, stored.value.info.path);
    }
    return;
  }
  for await (const _ of mapAhead(toRevive, ({ hash }) => revive(cache, hash))) yield;
  const mark = async ({ hash, lastUse }: PathNode): Promise<void> => {
    const isMarked = await markExpiring(cache, hash, run.id, ({ usedAt, pushedAt, info }) => {
      const isStillUnused = (usedAt ?? pushedAt) === lastUse;
      if (isStillUnused) addToSample(run, info.path);
      return isStillUnused;
    });
    if (isMarked) run.tally.expiring++;
  };
  yield* mapAhead(toMark, mark);
  if (due.size === 0) return;
  for await (const { info } of removeMarked(cache, due, "expired")) {
    run.tally.paths++;
    addToSample(run, info.path);
    yield;
  }
  // The later stages go by the catalog.
  await drain(pathCatalog(cache).scan());
}

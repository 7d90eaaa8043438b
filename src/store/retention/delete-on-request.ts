import { randomId } from "../../codec/bytes.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { NarthexError, notFound } from "../../errors.ts";
import { hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { releaseNars } from "../collect/unneeded.ts";
import { DELETED, type PathRecord } from "../paths/record.ts";
import type { ClaimName } from "../uploads/claim.ts";
import { markExpiring, removeMarked, revive } from "./mark-then-remove.ts";
import { loadPathGraph, type PathGraph, type PathNode } from "./reference-graph.ts";

/** Keeps one request well inside its subrequest limit. */
export const MAX_PATHS_PER_DELETE = 2000;

const MAX_ATTEMPTS = 3;

/** Removes a path now, and with `referrers` also all that depend on it. Returns what went. */
export async function deletePath(
  cache: Cache,
  hash: PathHash,
  { referrers = false } = {},
): Promise<StorePath[]> {
  const removed: PathRecord[] = [];
  // A push or a download may revive a path between the two steps.
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const graph = await loadPathGraph(cache);
    const target = graph.nodes.get(hash);
    if (!target && attempt === 0) throw notFound(`the cache has no path with the hash ${hash}`);
    if (target) removed.push(...(await remove(cache, await plan(cache, graph, target, referrers))));
    if (!target || removed.some(({ info }) => hashPart(info.path) === hash)) {
      return removed.map(({ info }) => info.path);
    }
  }
  throw conflict("the path keeps being pushed or used; try again");
}

async function plan(
  cache: Cache,
  graph: PathGraph,
  target: PathNode,
  takeReferrers: boolean,
): Promise<PathHash[]> {
  const doomed = withReferrers(graph, target);
  const nameOf = async ({ hash }: PathNode): Promise<string> =>
    (await cache.paths.readToHeal(hash))?.value?.info.path ?? hash;
  const [, referrer] = doomed;
  if (referrer && !takeReferrers) {
    throw conflict(
      `${await nameOf(referrer)} refers to this path; ` +
        `delete with referrers to remove all ${doomed.size} paths`,
    );
  }
  for (const node of doomed) {
    const pin = graph.pinned.get(node);
    if (pin) throw conflict(`${await nameOf(node)} is pinned as "${pin}"; unpin it first`);
    if (graph.awaited.has(node)) throw conflict(`a push under way refers to ${await nameOf(node)}`);
  }
  if (doomed.size > MAX_PATHS_PER_DELETE) {
    throw new NarthexError(
      "too-large",
      `that would remove ${doomed.size} paths, and one delete takes ${MAX_PATHS_PER_DELETE}`,
    );
  }
  return [...doomed].map(({ hash }) => hash);
}

/** The target first, then its direct referrers, and so on. */
function withReferrers({ nodes }: PathGraph, target: PathNode): Set<PathNode> {
  const found = new Set([target]);
  for (let wave = [target]; wave.length > 0; ) {
    const all = [...nodes.values()];
    wave = all.filter((node) => !found.has(node) && node.references.some((to) => found.has(to)));
    for (const node of wave) found.add(node);
  }
  return found;
}

async function remove(cache: Cache, hashes: readonly PathHash[]): Promise<PathRecord[]> {
  const mark = randomId();
  await mapConcurrently(hashes, (hash) => markExpiring(cache, hash, mark));
  const marks = new Map(hashes.map((hash) => [hash, mark]));
  const removed = await toArray(removeMarked(cache, marks, DELETED));
  for (const { info } of removed) marks.delete(hashPart(info.path));
  await mapConcurrently(marks.keys(), (spared) => revive(cache, spared));
  await cache.claims.delete(
    removed.map(({ info, claim }): ClaimName => `${hashPart(info.path)}.${claim}`),
  );
  await releaseNars(cache, removed);
  return removed;
}

function conflict(message: string): NarthexError {
  return new NarthexError("conflict", message);
}

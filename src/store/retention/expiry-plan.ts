import type { Pile } from "../../bucket/piles.ts";
import { damaged } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { lastUntimedUse } from "../documents/usage-counts.ts";
import type { Step } from "../jobs/collection-run.ts";
import { awaitedPaths } from "../safety/claims.ts";
import { readCounts } from "../status/usage.ts";
import { chooseKept, Usage } from "./choose-kept.ts";
import type { Doomed } from "./flag-then-remove.ts";
import { PathGraph, type PathNode } from "./reference-graph.ts";
import { readPins } from "./roots.ts";

export interface ExpiryPlan {
  readonly toRevive: Pile<PathHash>;
  /** Unless they have been used since. */
  readonly toFlag: Pile<{ readonly hash: PathHash; readonly lastUse: number }>;
  /** Those that have borne a flag for a grace period, in waves, referrers first. */
  readonly due: Pile<Doomed & { readonly wave: number }>;
  /** Short hashes of the due paths that turn out to be needed. */
  readonly spared: Pile<number>;
}

/** What stands for a path's flag. From 2 up, each number is one flag that is due. */
const [UNFLAGGED, IN_GRACE, LAST_FLAG] = [0, 1, 0xffff];

export function planOf(cache: Cache, { piles }: Step): ExpiryPlan {
  const pile = <Row>(name: string): Pile<Row> => piles.pile(`tidy/${cache.id}/expiry/${name}`);
  return {
    toRevive: pile("revive"),
    toFlag: pile("flag"),
    due: pile("due"),
    spared: pile("spared"),
  };
}

export async function planExpiry(cache: Cache, step: Step): Promise<void> {
  const { retention } = cache.settings;
  if (!retention) return;
  const { pinned, unreadablePin } = await readPins(cache);
  if (unreadablePin) {
    throw damaged(
      `nothing expires while the pin ${unreadablePin} cannot be read; set it again or remove it`,
    );
  }
  const now = cache.store.clock.now();
  const grace = step.run.grace ?? cache.store.settings.grace;
  const counts = await readCounts(cache);
  const untimed = lastUntimedUse(counts);
  let wasRecording = false;
  const { toRevive, toFlag, due } = planOf(cache, step);
  // Without a grace period, a path is due as soon as this run has flagged it.
  const dueFlags = [grace > 0 ? undefined : step.run.id, undefined];
  let usage = new Usage(0);
  let flags = new Uint16Array();
  const withUnknownReferences: PathNode[] = [];

  function numberOf({ mark: flag, since }: NonNullable<PathRecord["expiring"]>): number {
    if (since > now - grace) return IN_GRACE;
    if (!dueFlags.includes(flag) && dueFlags.length <= LAST_FLAG) dueFlags.push(flag);
    return Math.max(dueFlags.indexOf(flag), IN_GRACE);
  }

  async function decide(graph: PathGraph): Promise<void> {
    refuseIfPinned(graph, withUnknownReferences, pinned.keys());
    const awaited = await awaitedPaths(cache, (hash) => graph.nodesOf([hash]).length > 0);
    const roots = graph.nodesOf([...pinned.keys(), ...awaited]);
    const never = String(Number.POSITIVE_INFINITY);
    const usedAt = wasRecording ? counts.usedAt : { [never]: untimed, ...counts.usedAt };
    const kept = chooseKept(graph, usage, roots, {
      retention: retention ?? {},
      now,
      grace,
      usedAt,
    });
    for (const { node, lastUse } of usage.latestFirst()) {
      const isFlagged = flags[node] !== UNFLAGGED;
      if (kept[node] && isFlagged) await toRevive.add(graph.hashOf(node));
      if (!kept[node] && !isFlagged) await toFlag.add({ hash: graph.hashOf(node), lastUse });
    }
    // The ordering needs its memory.
    usage = new Usage(0);
    const flagOf = (node: number): string | undefined =>
      kept[node] ? undefined : dueFlags[flags[node] ?? 0];
    let wave = 0;
    for (const nodes of graph.referrersFirst((node) => flagOf(node) !== undefined)) {
      for (const node of nodes)
        await due.add({ hash: graph.hashOf(node), flag: flagOf(node) ?? "", wave });
      wave++;
    }
  }

  await PathGraph.load(cache, decide, (size) => {
    [usage, flags] = [new Usage(size), new Uint16Array(size)];
    return (node, summary) => {
      usage.note(node, summary);
      wasRecording ||= summary.pushedAt < summary.lastUse && summary.lastUse <= untimed;
      if (summary.isUnreadable && summary.hasUnlistedReferences) withUnknownReferences.push(node);
      flags[node] = summary.expiring ? numberOf(summary.expiring) : UNFLAGGED;
    };
  });
}

/** A pin promises its whole closure, and nothing says what that is. */
function refuseIfPinned(
  graph: PathGraph,
  unreadable: readonly PathNode[],
  pins: Iterable<PathHash>,
): void {
  if (unreadable.length === 0) return;
  const closure = graph.closureOf(graph.nodesOf(pins));
  const node = unreadable.find((each) => closure[each]);
  if (node === undefined) return;
  throw damaged(
    `nothing expires while the record of the pinned path ${graph.hashOf(node)} cannot be read; push it again or unpin it`,
  );
}

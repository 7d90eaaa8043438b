import { mapAhead } from "../../codec/concurrency.ts";
import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { HEAD_START } from "../collect/notices.ts";
import { type PathRecord, standInRecord } from "../paths/record.ts";
import { updateReports } from "../status/reports.ts";
import { addClosures, loadPathGraph, type PathNode, referrersFirst } from "./reference-graph.ts";

// A path is removed in two steps. The remover marks it, and then looks for whatever needs it;
// a push or a pin writes itself down, and then clears the marks on what it needs. Whichever is
// second sees the other, so a closure never loses a member.

/** Step one. Returns whether the path now bears the mark. */
export async function markExpiring(
  cache: Cache,
  hash: PathHash,
  mark: string,
  applies: (record: PathRecord) => boolean = () => true,
): Promise<boolean> {
  const expiring = { mark, since: cache.store.clock.now() };
  try {
    const stored = await cache.paths.update(hash, (record) =>
      record && isHeld(record.status.state) && applies(record)
        ? { ...record, expiring }
        : undefined,
    );
    return stored?.value.expiring?.mark === mark;
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    const found = await cache.paths.readToHeal(hash);
    const standIn = { ...standInRecord(hash, 0), expiring };
    return Boolean(found && !found.value && (await cache.paths.swap(hash, found, standIn)));
  }
}

/** Clears any mark. Returns the record, which may be of a path that is already removed. */
export async function revive(cache: Cache, hash: PathHash): Promise<PathRecord | undefined> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (!record?.expiring) return record;
  const stored = await cache.paths.update(hash, (current) =>
    current?.expiring ? { ...current, expiring: undefined } : undefined,
  );
  return stored?.value;
}

/**
 * Step two, for marks that were seen before this call. Spares what is needed or was revived.
 * Referrers go first, so the consumer may stop at any point.
 */
export async function* removeMarked(
  cache: Cache,
  marks: ReadonlyMap<PathHash, string>,
  reason: string,
): AsyncGenerator<PathRecord> {
  await cache.store.clock.sleep(HEAD_START);
  const { nodes, pinned, awaited } = await loadPathGraph(cache);
  const isMarked = ({ hash, expiring }: Pick<PathNode, "hash" | "expiring">): boolean =>
    expiring !== undefined && expiring.mark === marks.get(hash);
  const all = [...nodes.values()];
  const needed = addClosures(new Set(), [
    ...all.filter((node) => !isMarked(node)),
    ...pinned.keys(),
    ...awaited,
  ]);
  const remove = async (node: PathNode): Promise<PathRecord | undefined> => {
    const status = { state: "removed", reason, since: cache.store.clock.now() } as const;
    const removed = await cache.changePath(node.hash, (record) =>
      isMarked({ hash: node.hash, expiring: record.expiring })
        ? { ...record, status, expiring: undefined }
        : undefined,
    );
    if (removed) await updateReports(cache, node.hash, removed);
    else addClosures(needed, [node]);
    return removed;
  };
  for (const wave of referrersFirst(new Set(all.filter((node) => !needed.has(node))))) {
    const unneeded = wave.filter((node) => !needed.has(node));
    for await (const record of mapAhead(unneeded, remove)) if (record) yield record;
  }
}

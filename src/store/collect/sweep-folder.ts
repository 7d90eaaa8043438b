import { type ObjectInfo, PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { inBatches, mapConcurrently } from "../../codec/concurrency.ts";
import type { Tally } from "../../contract/maintenance.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { type Needs, recallNeeds } from "./needs.ts";
import type { Run } from "./run.ts";
import { deleteUnneeded, type Unwanted } from "./unneeded.ts";

interface Folder {
  readonly prefix: string;
  readonly tally: keyof Tally;
  /** Younger objects stay. */
  readonly cutoff: number;
  readonly nameToForget?: (key: string) => NarName;
  /** May prepare for the deletion, given the needs as they were lately. */
  judge(name: string, lately: Needs): Promise<(needs: Needs) => boolean>;
}

/** Deletes the aged objects of one folder that nothing needs. */
export async function* sweepFolder(
  cache: Cache,
  run: Run,
  after: string | undefined,
  { prefix, tally, cutoff, nameToForget, judge }: Folder,
): AsyncGenerator<string> {
  const { bucket, listener } = cache.store;
  let recalled: Needs | undefined;
  for await (const page of inBatches(listAll(bucket, { prefix, after }), PAGE_SIZE)) {
    const aged = page.filter(({ writtenAt }) => writtenAt <= cutoff);
    if (aged.length > 0) recalled ??= await recallNeeds(cache, run);
    const needs = recalled as Needs;
    const judged = await mapConcurrently(
      aged,
      async (object): Promise<ObjectInfo & Unwanted> => ({
        ...object,
        isNeeded: await judge(object.key.slice(prefix.length), needs),
      }),
    );
    const unwanted = judged.filter((object) => !object.isNeeded(needs));
    for (const { key, size } of run.dryRun ? unwanted : await deleteUnneeded(cache, unwanted)) {
      // An empty object is only a signpost.
      if (size > 0) run.tally[tally]++;
      run.tally.bytes += size;
      if (nameToForget && !run.dryRun) await listener?.narChanged(cache.name, nameToForget(key));
    }
    yield page.at(-1)?.key ?? "";
  }
}

import { parseHash } from "../../nix/hash.ts";
import type { Cache } from "../cache.ts";
import { putAlias } from "../nars/aliases.ts";
import { isFirst, nameOfUpload, uploadsPrefix } from "../uploads/staging.ts";
import { cutoffOf, type Run } from "./run.ts";
import { sweepFolder } from "./sweep-folder.ts";

/** Deletes staged files. The URL of one whose path is ingested first becomes an alias. */
export function tidyUploads(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  const prefix = uploadsPrefix(cache);
  return sweepFolder(cache, run, after, {
    prefix,
    tally: "uploads",
    cutoff: cutoffOf(run, cache.store.settings.grace),
    nameToForget: (key) => nameOfUpload(cache, key),
    async judge(rest, lately) {
      const key = prefix + rest;
      const name = nameOfUpload(cache, key);
      const alias = lately.aliasFor(name);
      if (alias && !run.dryRun) {
        await putAlias(
          cache,
          { ...alias, name },
          { name: alias.recipe, recipe: { narHash: parseHash(alias.narHash) } },
        );
      }
      // A path that has been ingested meanwhile has no alias yet.
      return (needs) =>
        needs.hasUpload(key) ||
        (isFirst(key) && needs.hasFile(name)) ||
        needs.aliasFor(name)?.recipe !== alias?.recipe;
    },
  });
}

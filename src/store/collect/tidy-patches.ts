import { sumOf } from "../../codec/quantities.ts";
import type { Cache } from "../cache.ts";
import { PATCH_MEMORY } from "../documents/usage-counts.ts";
import type { Step } from "../jobs/collection-run.ts";
import { KeptPatches, MANIFEST_SUFFIX, narsOfKept } from "../patches/kept.ts";
import type { Need } from "../retention/needs.ts";
import { loadFindings } from "./census.ts";

/** Deletes the patches and manifests that are unused or of what has gone, and any beyond their share. */
export async function tidyPatches(cache: Cache, step: Step): Promise<void> {
  const kept = await KeptPatches.list(cache);
  if (kept.all().length === 0) return;
  const needs = await loadFindings(cache, step, "nar", "path");
  const needsOf = (name: string): Need[] =>
    name.endsWith(MANIFEST_SUFFIX)
      ? [`path ${name.slice(0, -MANIFEST_SUFFIX.length)}`]
      : narsOfKept(name).map((narHash): Need => `nar ${narHash}`);
  const { run } = step;
  const unwanted = kept
    .all()
    .filter(
      ({ name, usedAt }) =>
        usedAt <= run.startedAt - PATCH_MEMORY || !needsOf(name).every((need) => needs.has(need)),
    );
  run.tally.bytes += sumOf(unwanted, ({ size }) => size);
  if (run.dryRun) return;
  await kept.delete(unwanted);
  await kept.makeRoom(0);
}

import type { ShortHashes } from "../../codec/short-hashes.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { splitClaimName } from "../documents/claim.ts";
import { type PathSummary, pathCatalog } from "../paths/catalog.ts";
import { readClaims } from "../safety/claims.ts";
import { nameOfUpload } from "../staging/staging.ts";

// Each path and each push states what it needs, and each object lists the needs that would keep it.
// So a million paths come down to a set of short hashes.

export type NeedKind =
  /** A NarHash. Every recipe and alias of a NAR stays while any path has its hash. */
  | "nar"
  /** This very recipe, or any recipe of a NarHash whose path has none yet. */
  | "recipe"
  | "any-recipe"
  /** One staged file, by its key; the name that it is served under; any upload of a name. */
  | "upload"
  | "file"
  | "any-upload"
  /** An uploaded name that must lead somewhere, and may have no alias yet. */
  | "url"
  | "path"
  | "deriver"
  /** The record of a path, which lists its banned NARs. */
  | "ban"
  /** That any push at all is under way. */
  | "push";

export type Need = `${NeedKind} ${string}`;

export function kindOf(need: Need): NeedKind {
  return need.slice(0, need.indexOf(" ")) as NeedKind;
}

/** The NAR of an expired path stays for a grace period, since clients remember its narinfo. */
export function needsOfPath(cache: Cache, summary: PathSummary, grace = 0): Need[] {
  const { hash, state, since = 0, narHash, deriver, upload, recipe, isDeleted } = summary;
  const now = cache.store.clock.now();
  const isRemembered = state === "removed" && !isDeleted && grace > 0 && now < since + grace;
  if (!isHeld(state) && !isRemembered) return [];
  // A NarHash that is only claimed may be another path's, and must not keep that one's NAR.
  const needs: Need[] = summary.isUncheckable
    ? []
    : [`nar ${narHash}`, recipe ? `recipe ${recipe}` : `any-recipe ${narHash}`];
  if (upload && (upload.until === undefined || now < upload.until))
    needs.push(`upload ${upload.key}`, `file ${nameOfUpload(cache, upload.key)}`);
  if (isHeld(state)) needs.push(`path ${hash}`);
  if (isHeld(state) && deriver) needs.push(`deriver ${hashPart(deriver)}`);
  return needs;
}

/** What a removed path must keep if it is to be restored, with its realisations and its log. */
export function needsOfRestoring({ hash, formerRecipe, deriver }: PathSummary): Need[] {
  if (!formerRecipe) return [];
  const needs: Need[] = [`recipe ${formerRecipe}`, `path ${hash}`];
  return deriver ? [...needs, `deriver ${hashPart(deriver)}`] : needs;
}

/** The names that a path's pushers remember, and that it is not served from. */
export function uploadedFilesOf(summary: PathSummary): NonNullable<PathSummary["laterUploads"]> {
  const { state, uploaded, laterUploads = [] } = summary;
  return isHeld(state) ? [...(uploaded ? [uploaded] : []), ...laterUploads] : [];
}

/** What `seen` has for each record whose needs are known. */
export function versionOf(name: string, etag: string): string {
  return `${name} ${etag}`;
}

export function changedPaths(cache: Cache, seen: ShortHashes): AsyncGenerator<PathSummary> {
  return pathCatalog(cache.doubleChecked()).changes(({ name, etag }) =>
    seen.has(versionOf(name, etag)),
  );
}

/** What pushes under way need, and the paths that have changed. Only this may confirm a deletion. */
export async function* needsSince(
  cache: Cache,
  seen: ShortHashes,
  grace = 0,
): AsyncGenerator<Need> {
  // Claims come first: one that is gone by the time we look has left a record for the listing.
  for await (const { name, value } of readClaims(cache)) {
    yield "push under way";
    yield `any-upload ${value.file}`;
    for (const { path, narHash } of [
      { ...value, ...splitClaimName(name) },
      ...(value.others ?? []),
    ]) {
      yield `path ${path}`;
      yield `nar ${formatHash(narHash)}`;
      yield `any-recipe ${formatHash(narHash)}`;
    }
  }
  for await (const summary of changedPaths(cache, seen)) {
    yield* needsOfPath(cache, summary, grace);
    if (summary.hasBans) yield `ban ${summary.hash}`;
    for (const { name } of uploadedFilesOf(summary)) yield `url ${name}`;
  }
}

import { DAY, MINUTE } from "../codec/clock.ts";
import { formatSize, plural } from "../codec/quantities.ts";
import type { CacheAction, Need } from "../contract/permissions.ts";
import {
  allows,
  CACHE_RIGHTS,
  matches,
  parsePermission,
  scopeOf,
} from "../contract/permissions.ts";
import { quote } from "../errors.ts";
import type { Retention } from "../store/settings.ts";

// Settings that are valid, and probably not what was meant. Each doubt is the text of a warning.

/** Nobody counts more months than this. */
const MOST_MONTHS = 24;

/** Less than most single closures. */
const SMALL_BUDGET = 100e6;

/** For a duration that is usually long. */
export function doubtAbout(duration: string): string | undefined {
  const count = Number(/^(\d+) ?m$/.exec(duration.trim())?.[1]);
  if (!(count >= 1 && count <= MOST_MONTHS)) return undefined;
  return `${quote(duration)} is in minutes, not months; for months, write "${count * 30}d"`;
}

export function doubtsAboutRetention({
  maxIdle = DAY,
  maxBytes = SMALL_BUDGET,
}: Retention): string[] {
  const doubts: string[] = [];
  if (maxIdle < DAY / 2) {
    const minutes = Math.round(maxIdle / MINUTE);
    const brief = `paths expire after only ${minutes > 0 ? plural(minutes, "minute") : "seconds"}`;
    doubts.push(`retention.max_idle: ${doubtAbout(`${minutes}m`) ?? brief}`);
  }
  if (maxBytes < SMALL_BUDGET) doubts.push(`retention.max_size is only ${formatSize(maxBytes)}`);
  return doubts;
}

export function doubtsAboutPermissions(
  permissions: readonly string[],
  caches: readonly string[],
): string[] {
  return permissions.flatMap((permission) => {
    const pattern = scopeOf(permission);
    if (pattern === undefined || caches.some((name) => matches(pattern, name))) return [];
    return `${permission} matches no cache; the caches are ${caches.join(", ")}`;
  });
}

/** `caches` are those that whoever makes the token may read, if there is a server to ask. */
export function doubtsAboutToken(
  { name, permissions }: { name: string; permissions: readonly string[] },
  caches?: readonly { name: string; private: boolean }[],
): string[] {
  const granted = permissions.map(parsePermission);
  const may = (action: CacheAction, cache: string): boolean =>
    allows(granted, `${action}:${cache}` as Need);
  const isPermission = CACHE_RIGHTS.some((right) => name.startsWith(`${right}:`));
  return [
    ...(isPermission
      ? [`${quote(name)} is taken as the token's name, and not as a permission`]
      : []),
    ...(caches
      ? doubtsAboutPermissions(
          granted,
          caches.map((cache) => cache.name),
        )
      : []),
    ...(caches ?? [])
      .filter((cache) => cache.private && may("write", cache.name) && !may("read", cache.name))
      .map((cache) => `pushing to the private cache ${cache.name} also needs read:${cache.name}`),
  ];
}

/** For a pin that has just been set. */
export function doubtAboutClosure({
  name,
  missing,
}: {
  name: string;
  missing?: readonly string[] | null | undefined;
}): string | undefined {
  if (missing === null)
    return `the closure of ${name} is too large to check, or for a parent cache to keep`;
  return (
    missing &&
    `the closure of ${name} cannot be downloaded whole from this cache, which lacks:\n  ${missing.join("\n  ")}`
  );
}

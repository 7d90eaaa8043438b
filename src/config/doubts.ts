import { DAY, MINUTE } from "../codec/clock.ts";
import { formatSize, plural } from "../codec/quantities.ts";
import { matches, scopeOf } from "../contract/permissions.ts";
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

import { DAY } from "../codec/clock.ts";
import { formatSize, plural } from "../codec/quantities.ts";
import { ConfigSchema } from "../config/schema.ts";
import { parseToml } from "../config/toml.ts";
import { matches } from "../contract/permissions.ts";
import { quote } from "../errors.ts";

// Input that is valid, and probably not what was meant. Each doubt is the text of a warning.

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

export function doubtsAboutPermissions(
  permissions: readonly string[],
  caches: readonly string[],
): string[] {
  return permissions.flatMap((permission) => {
    const pattern = permission.split(":")[1];
    if (pattern === undefined || caches.some((name) => matches(pattern, name))) return [];
    return `${permission} matches no cache; the caches are ${caches.join(", ")}`;
  });
}

/** For a deployment's settings, as a table or as TOML text, once they have been loaded. */
export function doubtsAboutSettings(settings: unknown): string[] {
  const table = typeof settings === "string" ? parseToml(settings, "NARTHEX") : settings;
  const file = ConfigSchema.safeParse(table ?? {}).data;
  if (!file) return [];
  const doubts: string[] = [];
  for (const [name, { retention }] of Object.entries(file.caches)) {
    const { max_idle: idle = DAY, max_size: size = SMALL_BUDGET } = retention ?? {};
    const place = `caches.${name}.retention`;
    if (idle < DAY / 2) {
      const minutes = Math.round(idle / 60_000);
      const months = doubtAbout(`${minutes}m`);
      doubts.push(
        `${place}.max_idle: ${months ?? `paths expire after only ${minutes > 0 ? plural(minutes, "minute") : "seconds"}`}`,
      );
    }
    if (size < SMALL_BUDGET) doubts.push(`${place}.max_size is only ${formatSize(size)}`);
  }
  const rules = [...file.oidc.flatMap((each) => each.rules), ...file.client_certificates];
  const granted = new Set(rules.flatMap(({ permissions }) => permissions));
  return [...doubts, ...doubtsAboutPermissions([...granted], Object.keys(file.caches))];
}

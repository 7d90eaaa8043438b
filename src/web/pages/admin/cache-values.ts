import type { z } from "zod";
import { utf8 } from "../../../codec/bytes.ts";
import { SECOND } from "../../../codec/clock.ts";
import { decodeJson } from "../../../codec/json.ts";
import { CacheSchema } from "../../../config/schema.ts";
import { lifetimeOf } from "../../../config/units.ts";
import type { CacheDetail } from "../../../contract/caches.ts";
import { CacheDetailSchema } from "../../../contract/caches.ts";
import { timestamp } from "../../../contract/fields.ts";
import { conflict, invalid } from "../../../errors.ts";
import { FieldError, numberIn, readField, textIn, wordsFor, wordsIn } from "../../draft.ts";

// Between a cache's table and its form. Only what the visitor changed is sent, so the form keeps
// the settings that it does not show, and whatever someone else has changed since it was shown.

type Settings = CacheDetail["settings"];
type Upstream = NonNullable<Settings["upstreams"]>[number];

/** A hidden field, with the cache as the form showed it. A new cache's form has none. */
export const SHOWN = "shown";

const ShownSchema = CacheDetailSchema.pick({ id: true, settings: true });

type Shown = z.infer<typeof ShownSchema>;

const DEFAULT_MODE = "redirect";

export function shownOf({ id, settings }: Shown): string {
  return JSON.stringify({ id, settings });
}

export function shownIn(values: URLSearchParams): Shown | undefined {
  const text = values.get(SHOWN);
  return text ? decodeJson(ShownSchema, utf8(text), "the form") : undefined;
}

export function valuesOf(shown: Shown): Record<string, string> {
  const { settings } = shown;
  const { priority, retention, deny = [], upstreams = [] } = settings;
  return {
    [SHOWN]: shownOf(shown),
    visibility: settings.private ? "private" : "public",
    priority: String(priority ?? ""),
    inherit: settings.inherit ?? "",
    max_idle: retention?.max_idle ?? "",
    max_size: retention?.max_size ?? "",
    max_path_size: settings.max_path_size ?? "",
    quota: settings.quota ?? "",
    deny: deny.join(" "),
    protected: settings.protected ? "yes" : "",
    expires_at: settings.expires_at ?? "",
    ...Object.fromEntries(
      upstreams.flatMap(({ url, public_keys, mode = DEFAULT_MODE }, row) => [
        [`url.${row}`, url],
        [`public_keys.${row}`, public_keys.join("\n")],
        [`mode.${row}`, mode],
      ]),
    ),
  };
}

/** The values that the form began with. */
export function firstValuesIn(values: URLSearchParams): URLSearchParams {
  const shown = shownIn(values);
  return new URLSearchParams(shown && valuesOf(shown));
}

/** The upstreams that the form began with. It has one row more, for a new one. */
export function upstreamRowsIn(shown: URLSearchParams): number[] {
  const rows: number[] = [];
  while (shown.has(`url.${rows.length}`)) rows.push(rows.length);
  return rows;
}

/** A JSON merge patch for the `current` settings. It is empty if nothing was changed. */
export function patchFrom(
  values: URLSearchParams,
  current: Settings,
  now: number,
): Record<string, unknown> {
  const shown = firstValuesIn(values);
  const changeOf = <T>(field: string, read: (from: URLSearchParams, field: string) => T) =>
    values.has(field) && textIn(values, field) !== textIn(shown, field)
      ? { [field]: textIn(values, field) ? read(values, field) : null }
      : {};
  const { visibility } = changeOf("visibility", textIn);
  const retention = { ...changeOf("max_idle", textIn), ...changeOf("max_size", textIn) };
  const upstreams = upstreamsFrom(values, shown, current.upstreams ?? []);
  return {
    ...(visibility !== undefined && { private: visibility !== "public" }),
    ...changeOf("priority", numberIn),
    ...changeOf("inherit", textIn),
    ...changeOf("max_path_size", textIn),
    ...changeOf("quota", textIn),
    ...changeOf("deny", wordsIn),
    ...changeOf("protected", () => true),
    ...changeOf("expires_at", (from, field) =>
      readField(from, field, (text) => expiryOf(text, now)),
    ),
    ...(Object.keys(retention).length > 0 && { retention }),
    ...(!isSame(upstreams, current.upstreams ?? []) && { upstreams }),
  };
}

/** A date, or a lifetime from now. */
function expiryOf(text: string, now: number): string {
  const time = /^\d{4}-/.test(text) ? Date.parse(text) : now + lifetimeOf(text) * SECOND;
  if (time > now) return timestamp(time);
  throw invalid("give a date that is yet to come, or a lifetime such as 7d");
}

function upstreamsFrom(
  values: URLSearchParams,
  shown: URLSearchParams,
  current: readonly Upstream[],
): Upstream[] {
  const rows = upstreamRowsIn(shown);
  const added = upstreamIn(values, rows.length);
  const unmatched = new Set(rows);
  const kept = current.flatMap((upstream) => {
    const row = [...unmatched].find((each) => shown.get(`url.${each}`) === upstream.url);
    if (row === undefined) return upstream;
    unmatched.delete(row);
    if (values.has(`remove.${row}`)) return [];
    return edited(upstream, upstreamIn(shown, row), checkedUpstreamIn(values, row), row);
  });
  for (const row of unmatched) {
    if (values.has(`remove.${row}`) || isSame(upstreamIn(values, row), upstreamIn(shown, row)))
      continue;
    throw conflict(
      `someone has since removed the upstream ${shown.get(`url.${row}`)}, so nothing was changed`,
    );
  }
  if (!added.url && added.public_keys.length === 0) return kept;
  if (kept.some(({ url }) => url.replace(/\/*$/, "") === added.url.replace(/\/*$/, "")))
    throw new FieldError(`url.${rows.length}`, "the cache has this upstream already");
  return [...kept, checkedUpstreamIn(values, rows.length)];
}

/** The API would name its place in the merged list, which need not be its row. */
function checkedUpstreamIn(values: URLSearchParams, row: number): Upstream {
  const upstream = upstreamIn(values, row);
  const [issue] = CacheSchema.shape.upstreams.safeParse([upstream]).error?.issues ?? [];
  if (issue) throw new FieldError(`${String(issue.path[1])}.${row}`, wordsFor(issue));
  return upstream;
}

function upstreamIn(values: URLSearchParams, row: number): Upstream {
  return {
    url: textIn(values, `url.${row}`) ?? "",
    public_keys: wordsIn(values, `public_keys.${row}`),
    mode: textIn(values, `mode.${row}`) ?? DEFAULT_MODE,
  };
}

function edited(upstream: Upstream, before: Upstream, after: Upstream, row: number): Upstream {
  const hasCredentials = "token_secret" in upstream || "password_secret" in upstream;
  if (hasCredentials && URL.parse(after.url)?.origin !== URL.parse(upstream.url)?.origin) {
    throw new FieldError(
      `url.${row}`,
      `the upstream ${upstream.url} has credentials, which would go to the new server; ` +
        "remove it, and add the other",
    );
  }
  const changes = Object.entries(after).filter(([key, value]) => !isSame(value, before[key]));
  return { ...upstream, ...Object.fromEntries(changes) };
}

function isSame(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

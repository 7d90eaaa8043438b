import type { CacheDescription, CacheDetail, CacheSettings, Usage } from "../../client/index.ts";
import { table } from "../output.ts";
import { usageRows } from "../usage.ts";

/** A cache as the commands print it. Only `admin` is told its settings. */
export type ShownCache = CacheDescription &
  Partial<CacheDetail> & { readonly url: string; readonly usage?: Usage | null };

export function describeCaches(caches: readonly ShownCache[]): string[] {
  if (caches.length === 0) return ["There is no cache that you may read"];
  return table([
    ["NAME", "VISIBILITY", "PRIORITY", "MADE", "URL"],
    ...caches.map((cache) => [
      cache.name,
      cache.private ? "private" : "public",
      String(cache.priority),
      originOf(cache),
      cache.url,
    ]),
  ]);
}

export function describeCache(cache: ShownCache): string[] {
  const { name, url, publicKey, priority, createdAt, settings, usage } = cache;
  return [
    ...table([
      ["Name", name],
      ["URL", url],
      ["Public key", publicKey ?? "none"],
      ...(cache.outgoingPublicKey ? [["Outgoing key", cache.outgoingPublicKey]] : []),
      [
        "Visibility",
        cache.private ? "private: reading needs a token" : "public: anyone can read it",
      ],
      ["Priority", String(priority)],
      ...(settings ? settingRows(settings) : []),
      ["Made", createdAt ? `${originOf(cache)}, ${createdAt}` : originOf(cache)],
    ]),
    ...(usage ? ["", ...table(usageRows({ [name]: usage }))] : []),
  ];
}

export function describeNewCache(cache: ShownCache): string[] {
  const { name, url } = cache;
  return [
    `Created the cache ${name}`,
    "",
    ...describeCache(cache),
    "",
    "Next:",
    ...table([
      [`  narthex use ${url}`, "# make Nix substitute from it"],
      [`  narthex push --url ${url} ./result`, "# send a closure"],
      [`  narthex token create ci read:${name} write:${name}`, "# a token that can push"],
    ]),
  ];
}

function originOf({ managed }: ShownCache): string {
  return managed ? "at run time" : "in the configuration";
}

function settingRows({ retention, upstreams = [], ...settings }: CacheSettings): string[][] {
  const ifSet = Object.entries({
    Inherits: settings.inherit,
    Expires: settings.expires_at,
    Protected: settings.protected && "it cannot be destroyed",
    Quota: settings.quota,
    "Largest path": settings.max_path_size,
    Denies: settings.deny?.join(" "),
  }).flatMap(([label, value]) => (value ? [[label, value]] : []));
  const limits = [
    retention?.max_idle && `paths expire after ${retention.max_idle} unused`,
    retention?.max_size && `at most ${retention.max_size}`,
  ];
  const keysOf = (keys: readonly string[]): string =>
    keys.map((key) => key.split(":")[0]).join(" ") || "no key";
  return [
    ...ifSet,
    ["Retention", limits.filter(Boolean).join("; ") || "none: every path is kept"],
    ...(upstreams.length === 0 ? [["Upstream", "none"]] : []),
    ...upstreams.map(({ url, mode = "redirect", public_keys }) => [
      "Upstream",
      `${url} (${mode}; ${keysOf(public_keys)})`,
    ]),
  ];
}

import { isDeepStrictEqual } from "node:util";
import type { CacheChange, CacheSettings } from "../../client/index.ts";
import { SECOND } from "../../codec/clock.ts";
import { invalid, notFound } from "../../errors.ts";
import { type NamedUpstream, parseUpstreamUrl, type SettingFlags } from "./flags.ts";

type Upstream = NonNullable<CacheSettings["upstreams"]>[number];

const KNOWN_KEYS: Readonly<Record<string, string[]>> = {
  "https://cache.nixos.org": ["cache.nixos.org-1:6NCHdD59X431o0gWypbMrAURkbJ16ZPMQFGspcDShjY="],
};

/** The merge patch that the flags ask for. It leaves out whatever is so already. */
export function changeFor(flags: SettingFlags, now: CacheSettings): CacheChange {
  const isPrivate = flags.private ?? (flags.public && false);
  const upstreams = upstreamsAfter(flags, now.upstreams ?? []);
  const expiry =
    typeof flags.expires === "number"
      ? new Date(Date.now() + flags.expires * SECOND).toISOString()
      : flags.expires;
  return withoutUndefined({
    // Left unsaid, a new cache that inherits would be as private as its parent.
    private: flags.inherit ? isPrivate : unlessSame(isPrivate, now.private ?? false),
    // The same name may mean a later cache by now.
    inherit: flags.inherit || settingChange(flags.inherit, now.inherit),
    expires_at: settingChange(expiry, now.expires_at),
    protected: settingChange(flags.protect, now.protected || undefined),
    max_path_size: settingChange(flags.maxPathSize, now.max_path_size),
    deny: settingChange(flags.deny, now.deny),
    quota: settingChange(flags.quota, now.quota),
    priority: unlessSame(flags.priority, now.priority),
    retention: retentionChange(flags, now.retention),
    upstreams: unlessSame(upstreams, now.upstreams ?? []),
  });
}

/** `false` removes it. */
function settingChange(wanted: unknown, present: unknown): unknown {
  return unlessSame(wanted === false ? null : wanted, present ?? null);
}

function unlessSame<T>(wanted: T, present: unknown): T | undefined {
  return isDeepStrictEqual(wanted, present) ? undefined : wanted;
}

function withoutUndefined(table: CacheChange): CacheChange {
  return Object.fromEntries(Object.entries(table).filter(([, value]) => value !== undefined));
}

function retentionChange(
  { retention, maxIdle, maxSize }: SettingFlags,
  now: CacheSettings["retention"],
): CacheChange | null | undefined {
  const idle = (maxIdle ?? now?.max_idle) || null;
  const size = (maxSize ?? now?.max_size) || null;
  // The server refuses a retention without any limit.
  if (retention === false || !(idle || size)) return now && null;
  const change = withoutUndefined({
    max_idle: unlessSame(idle, now?.max_idle ?? null),
    max_size: unlessSame(size, now?.max_size ?? null),
  });
  return unlessSame(change, {});
}

function upstreamsAfter(flags: SettingFlags, now: readonly Upstream[]): Upstream[] {
  const present = new Map(now.map((each) => [parseUpstreamUrl(each.url), each]));
  const after = new Map(flags.upstream || flags.upstreams === false ? [] : present);
  for (const url of new Set(flags.removeUpstream)) {
    if (after.delete(url)) continue;
    throw notFound(
      `${url} is not an upstream; the cache has ${[...present.keys()].join(", ") || "none"}`,
    );
  }
  for (const named of flags.upstream ?? flags.addUpstream ?? [])
    after.set(named.url, upstreamFrom(named, after.get(named.url) ?? present.get(named.url)));
  return [...after.values()];
}

function upstreamFrom({ url, keys, mode }: NamedUpstream, before: Upstream | undefined): Upstream {
  const publicKeys = keys ?? before?.public_keys ?? KNOWN_KEYS[url];
  if (!publicKeys) {
    throw invalid(
      `the upstream ${url} needs its public key: follow it with --upstream-key KEY, ` +
        "or with --upstream-key none to take only content-addressed paths",
    );
  }
  return { url, ...before, public_keys: publicKeys, ...(mode && { mode }) };
}

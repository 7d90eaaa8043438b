import { messageOf } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { findPathAmong } from "../paths/lookup.ts";
import type { CacheSettings, Upstream } from "../settings.ts";
import { checkReachable, fetchOffer, type Offer } from "./binary-cache.ts";
import { outbound, type Send } from "./outbound.ts";

export interface UpstreamOffer extends Offer {
  readonly upstream: Upstream;
}

/** A failure is logged and counts as a miss: Nix gives up on a whole command at any other answer. */
export async function askUpstream(
  { name, settings, store }: Cache,
  upstream: Upstream,
  hash: PathHash,
  send: Send,
): Promise<UpstreamOffer | undefined> {
  try {
    const offer = await fetchOffer(upstream, hash, settings.storeDir, send);
    return offer && { ...offer, upstream };
  } catch (error) {
    store.log("upstream-failed", { cache: name, path: hash, error: messageOf(error) });
    return undefined;
  }
}

/** The first acceptable answer from the cache's upstreams, asked in order. */
export async function findUpstream(
  cache: Cache,
  hash: PathHash,
  send: Send = outbound(),
): Promise<UpstreamOffer | undefined> {
  for (const upstream of cache.settings.upstreams ?? []) {
    const offer = await askUpstream(cache, upstream, hash, send);
    if (offer) return offer;
  }
  return undefined;
}

/** Whether the cache answers for a path that it does not hold, from an ancestor or an upstream. */
export async function isServedElsewhere(
  cache: Cache,
  hash: PathHash,
  send?: Send,
): Promise<boolean> {
  return Boolean(
    (await findPathAmong(cache.ancestors, hash)) ?? (await findUpstream(cache, hash, send)),
  );
}

/** Why an upstream is of little or no use, if it is. `ownUrls` are the cache's. */
export async function doubtAboutUpstream(
  { storeDir }: CacheSettings,
  upstream: Upstream,
  { send, ownUrls }: { readonly send: Send; readonly ownUrls: readonly string[] },
): Promise<string | undefined> {
  if (ownUrls.includes(upstream.url.href)) return "it is this cache itself";
  const failure = await checkReachable(upstream, storeDir, send).then(() => undefined, messageOf);
  if (failure || upstream.publicKeys.length > 0) return failure;
  return "it has no key, so only its content-addressed paths are served";
}

import { messageOf } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { Upstream } from "../settings.ts";
import { fetchOffer, type Offer } from "./binary-cache.ts";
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

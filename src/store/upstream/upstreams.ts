import { isServed } from "../../contract/path-states.ts";
import { messageOf } from "../../errors.ts";
import type { Hash } from "../../nix/hash.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { isBanned } from "../documents/record.ts";
import type { HeldPath } from "../paths/lookup.ts";
import { findPath } from "../paths/lookup.ts";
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

export interface Inheritance {
  /** Of the nearest ancestor that serves the path, unless a nearer cache has banned that NAR. */
  readonly held: HeldPath | undefined;
  /** Whether an ancestor has the path at all, so that nobody further is asked. */
  readonly isSettled: boolean;
  /** Whether a NAR from further away may be served. */
  allows(narHash: Hash): boolean;
}

/** For a path that the cache does not serve itself. `record` is what it still has of that. */
export async function findInherited(
  cache: Cache,
  hash: PathHash,
  record: PathRecord | undefined,
): Promise<Inheritance> {
  const records = [record];
  const allows = (narHash: Hash): boolean => !records.some((each) => isBanned(each, narHash));
  for (const holder of cache.ancestors) {
    const found = (await holder.paths.readToHeal(hash))?.value;
    if (found && isServed(found.status.state)) {
      const held = allows(found.info.narHash) ? { holder, record: found } : undefined;
      return { held, isSettled: true, allows };
    }
    records.push(found);
  }
  return { held: undefined, isSettled: false, allows };
}

/** Where the cache's answer for a path comes from, if it does not hold that and has not banned it. */
export async function findElsewhere(
  cache: Cache,
  hash: PathHash,
  send?: Send,
): Promise<HeldPath | UpstreamOffer | undefined> {
  if (!cache.parent && !cache.settings.upstreams?.length) return undefined;
  const record = (await cache.paths.readToHeal(hash))?.value;
  const { held, isSettled, allows } = await findInherited(cache, hash, record);
  if (isSettled) return held;
  const offer = await findUpstream(cache, hash, send);
  return offer && allows(offer.narinfo.narHash) ? offer : undefined;
}

export async function isServedElsewhere(
  cache: Cache,
  hash: PathHash,
  send?: Send,
): Promise<boolean> {
  return (await findElsewhere(cache, hash, send)) !== undefined;
}

/** A path that the cache serves, its own or not. */
export async function findServed(
  cache: Cache,
  hash: PathHash,
): Promise<HeldPath | UpstreamOffer | undefined> {
  const record = await findPath(cache, hash);
  return record ? { holder: cache, record } : findElsewhere(cache, hash);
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

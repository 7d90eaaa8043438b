import type { Layout } from "../castore/layout.ts";
import { KiB } from "../codec/bytes.ts";
import type { Limits } from "../contract/cache-limits.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import type { PublicKey, SecretKey } from "../nix/keys.ts";
import type { StoreDir } from "../nix/store-path.ts";

export const SERVED_COMPRESSIONS = ["zstd", "none", "gzip", "br"] as const;

export type ServedCompression = (typeof SERVED_COMPRESSIONS)[number];

export interface Retention {
  /** Milliseconds since last use. */
  readonly maxIdle?: number | undefined;
  /** The sum of the paths' compressed sizes, before deduplication. */
  readonly maxBytes?: number | undefined;
}

export interface CacheSettings {
  readonly id: CacheId;
  readonly name: CacheName;
  readonly storeDir: StoreDir;
  readonly compression: ServedCompression;
  readonly signingKey?: SecretKey | undefined;
  /** The key that `signingKey` is replacing. Both sign. */
  readonly outgoingKey?: SecretKey | undefined;
  /** If there are any, a narinfo needs a signature by one of them, or a content address. */
  readonly trustedUploaders: readonly PublicKey[];
  readonly retention?: Retention | undefined;
  /** Asked in order about the paths that the cache lacks. */
  readonly upstreams?: readonly Upstream[];
  /** The cache that it is set to inherit from. */
  readonly parentId?: CacheId | undefined;
  /** That cache, unless something stands in the way. It is asked before the upstreams. */
  readonly parent?: CacheSettings | undefined;
  readonly limits?: Limits | undefined;
  /** When the cron destroys it. */
  readonly expiresAt?: number | undefined;
}

export function signingKeysOf({ signingKey, outgoingKey }: CacheSettings): SecretKey[] {
  return [signingKey, outgoingKey].filter((key) => key !== undefined);
}

/** Changes whenever the cache's signatures do. */
export function signersOf(settings: CacheSettings): string {
  return signingKeysOf(settings)
    .map(({ publicKey }) => publicKey)
    .join(" ");
}

/** In compressed bytes. A write costs as much as keeping 100 kB for three months. */
export interface Packing {
  /** A pack up to this size lives inside its recipe. */
  readonly maxInline: number;
  /** Saving less than this would not repay a repack's writes. */
  readonly leastSaving: number;
}

export const PACKING: Packing = { maxInline: 512 * KiB, leastSaving: 256 * KiB };

export interface StoreSettings {
  readonly layout: Layout;
  readonly zstdLevel: number;
  /** Milliseconds that staged uploads, expired paths and unreferenced content are kept. */
  readonly grace: number;
  /** Milliseconds between scheduled collections. Without it there are none. */
  readonly collectEvery?: number | undefined;
  /** A larger NAR stays as it was uploaded. */
  readonly maxIngestBytes: number;
  /** Whether collection turns superseded NARs into deltas. */
  readonly deltas: boolean;
  readonly packing: Packing;
  readonly caches: readonly CacheSettings[];
}

/** Somebody else's Nix binary cache. */
export interface BinaryCache {
  /** Ends in a slash. */
  readonly url: URL;
  readonly publicKeys: readonly PublicKey[];
  /** Milliseconds to wait for a narinfo. */
  readonly timeout: number;
  /** The header's value, for this origin alone. */
  readonly authorization?: string | undefined;
}

export const UPSTREAM_MODES = ["redirect", "mirror"] as const;

export interface Upstream extends BinaryCache {
  readonly mode: (typeof UPSTREAM_MODES)[number];
}

import type { CachePolicy } from "../auth/caller.ts";
import type { Limits } from "../contract/cache-limits.ts";
import type { WrittenTable } from "../contract/caches.ts";
import type { CacheSettings } from "../store/settings.ts";
import type { CacheTable } from "./schema.ts";

export interface CacheConfig extends CacheSettings, CachePolicy {
  readonly priority: number;
  readonly wantMassQuery: boolean;
  /** Its table as the owner wrote it. */
  readonly written: WrittenTable;
  /** Only of a cache that was made at run time. */
  readonly createdAt?: number | undefined;
  /** Whether it refuses to be destroyed. */
  readonly isProtected?: boolean;
  readonly parent?: CacheConfig | undefined;
  /** For its owner, such as why an upstream of its table has been left out. */
  readonly warnings?: readonly string[];
}

/** All of a cache's settings that need no secret. */
export function plainSettings(
  table: CacheTable,
): Omit<CacheConfig, "id" | "name" | "written" | "signingKey" | "upstreams"> {
  return {
    isPrivate: table.private,
    requiresCertificate: table.client_certificate === "mandatory",
    priority: table.priority,
    storeDir: table.store_dir,
    wantMassQuery: table.want_mass_query,
    compression: table.compression,
    trustedUploaders: table.trusted_uploader_keys,
    retention: table.retention && {
      maxIdle: table.retention.max_idle,
      maxBytes: table.retention.max_size,
    },
    limits: limitsIn(table),
  };
}

function limitsIn({ max_path_size, deny, quota, retention }: CacheTable): Limits | undefined {
  const sizes = { maxPathSize: max_path_size, quota, maxSize: retention?.max_size };
  const hasAny = deny.length > 0 || Object.values(sizes).some((size) => size !== undefined);
  return hasAny ? { ...sizes, deny } : undefined;
}

import type { z } from "zod";
import type { Bucket } from "../bucket/bucket.ts";
import { DoubleCheckedBucket } from "../bucket/double-checked.ts";
import { foldersIn } from "../bucket/objects.ts";
import { Table, type TableOptions } from "../bucket/table.ts";
import type { Author } from "../contract/audit.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import { isNarName, type NarName } from "../nix/nar-name.ts";
import type { StorePath } from "../nix/store-path.ts";
import { absolutePath, DEFAULT_STORE_DIR, isPathHash, type PathHash } from "../nix/store-path.ts";
import { nameIn } from "./documents/cache-ids.ts";
import { type Claim, type ClaimName, ClaimSchema, isClaimName } from "./documents/claim.ts";
import { type NarEntry, NarEntrySchema } from "./documents/recipe.ts";
import { type PathRecord, PathRecordSchema } from "./documents/record.ts";
import type { CacheSettings } from "./settings.ts";
import type { Store } from "./store.ts";

export const CACHES_PREFIX = "caches/";

const DORMANT = { storeDir: DEFAULT_STORE_DIR, compression: "zstd", trustedUploaders: [] } as const;

/** One cache's part of the bucket. */
export class Cache {
  readonly store: Store;
  readonly settings: CacheSettings;
  readonly id: CacheId;
  readonly name: CacheName;
  readonly prefix: string;
  /** What its tables use. */
  readonly bucket: Bucket;
  readonly paths: Table<PathRecord, PathHash>;
  readonly claims: Table<Claim, ClaimName>;
  readonly nars: Table<NarEntry, NarName>;

  constructor(store: Store, settings: CacheSettings, bucket: Bucket = store.bucket) {
    this.store = store;
    this.bucket = bucket;
    this.settings = settings;
    this.id = settings.id;
    this.name = settings.name;
    this.prefix = `${CACHES_PREFIX}${settings.id}/`;
    this.paths = this.table("paths", PathRecordSchema, { isName: isPathHash });
    this.claims = this.table("pending", ClaimSchema, { isName: isClaimName });
    this.nars = this.table("nars", NarEntrySchema, {
      inUse: store.memory.recipes,
      isName: isNarName,
      rawField: "inline",
    });
  }

  /** Whom its new paths, pins and realisations are put down to. */
  get author(): Author | undefined {
    return this.store.author;
  }

  /** The cache whose paths it serves too. */
  get parent(): Cache | undefined {
    return this.settings.parent && new Cache(this.store, this.settings.parent);
  }

  /** Its parent, that one's parent, and so on. */
  get ancestors(): Cache[] {
    const { parent } = this;
    return parent ? [parent, ...parent.ancestors] : [];
  }

  /** Whether it is being read for someone without credentials, who gets less work done. */
  async isForStranger(): Promise<boolean> {
    return false;
  }

  /** For a deleter that lists what is needed: its tables ask for each page in two ways. */
  doubleChecked(): Cache {
    return new Cache(this.store, this.settings, new DoubleCheckedBucket(this.store.bucket));
  }

  /** For work that only plans, and whose choices a double-checked listing confirms. */
  listedOnce(): Cache {
    return new Cache(this.store, this.settings);
  }

  table<T, Name extends string = string>(
    folder: string,
    schema: z.ZodType<T>,
    options?: TableOptions,
  ): Table<T, Name> {
    return new Table(this.bucket, `${this.prefix}${folder}/`, schema, options);
  }

  /** Changes an existing record. Returns the result, or nothing if `change` declined. */
  async changePath(
    hash: PathHash,
    change: (record: PathRecord) => PathRecord | undefined,
  ): Promise<PathRecord | undefined> {
    let changed: PathRecord | undefined;
    await this.paths.update(hash, (record) => {
      changed = record && change(record);
      return changed;
    });
    if (changed) await this.store.listener?.pathChanged(this.id, hash);
    return changed;
  }
}

/** A cache that has left the configuration still has its data, and loses none of it. */
export function openCache(store: Store, id: CacheId): Cache {
  const known = store.settings.caches.find((cache) => cache.id === id);
  return new Cache(store, known ?? { ...DORMANT, id, name: nameIn(id) });
}

/** The caches that have a folder, configured or not, by one listing. Deleters use `checkedCaches`. */
export async function* cachesInBucket(store: Store): AsyncGenerator<Cache> {
  for (const folder of await foldersIn(store.bucket, { prefix: CACHES_PREFIX }))
    yield openCache(store, folder.slice(CACHES_PREFIX.length, -1) as CacheId);
}

export function absoluteIn({ settings }: Cache): (path: StorePath) => string {
  return (path) => absolutePath(path, settings.storeDir);
}

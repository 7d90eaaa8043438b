import type { Bucket } from "../../bucket/bucket.ts";
import type { S3Options } from "../../bucket/s3.ts";
import type { BlobService, Castore, DirectoryService } from "../../castore/services.ts";
import type { CacheName } from "../../contract/values.ts";
import { type Cache, openCache } from "../cache.ts";
import { BundleReader } from "../content/bundle-reader.ts";
import { configuredId } from "../documents/cache-ids.ts";
import { LeasedCastore } from "../services/leased-castore.ts";
import type { PathInfoService } from "../services/path-infos.ts";
import type { Store } from "../store.ts";
import type { Send } from "../upstream/outbound.ts";

export interface ServiceKinds {
  readonly blobs: BlobService;
  readonly directories: DirectoryService;
  readonly pathInfos: PathInfoService;
}

export type ServiceKind = keyof ServiceKinds;

export type BucketLocation = { readonly prefix: string } & (
  | { readonly binding: string }
  | { readonly s3: S3Options }
);

/** What one request lends to the services that it opens. */
export interface Host {
  readonly store: Store;
  /** The cache that composed paths appear in. */
  readonly main: Cache;
  /** The deployment's bucket. Collection respects what is written through this. */
  readonly own: Castore;
  readonly send: Send;
  openBucket(location: BucketLocation): Promise<Bucket>;
}

/** Makes a service for one request. It is called for every request, so it must do no I/O. */
export type Opener<Service> = (host: Host) => Service;

/** The three services named `root`. */
export interface Composition {
  readonly blobs: Opener<BlobService>;
  readonly directories: Opener<DirectoryService>;
  readonly pathInfos?: Opener<PathInfoService> | undefined;
}

export interface ComposedServices {
  /** What the castore API reads and writes. */
  readonly castore: Castore;
  /** The same content, for reading the files of whole trees. */
  readonly trees: Castore;
  /** Asked about the paths that `main` has no record of. */
  readonly pathInfos: PathInfoService | undefined;
}

export const MAIN = "main" as CacheName;

export function openComposition(
  composition: Composition,
  lent: Pick<Host, "store" | "send" | "openBucket">,
): ComposedServices {
  const { store } = lent;
  const own = new LeasedCastore(store);
  const bundles = new BundleReader(store);
  const blobs: BlobService = { ...own.blobs, open: (digest) => bundles.open(digest) };
  const host: Host = { ...lent, main: openCache(store, configuredId(MAIN)), own };
  const treeHost: Host = { ...host, own: { blobs, directories: own.directories } };
  const directories = composition.directories(host);
  return {
    castore: { blobs: composition.blobs(host), directories },
    trees: { blobs: composition.blobs(treeHost), directories },
    pathInfos: composition.pathInfos?.(treeHost),
  };
}

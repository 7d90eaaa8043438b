import { Catalog } from "../../bucket/catalog.ts";
import { canWrite, type WritableCompression } from "../../codec/compression/compress.ts";
import type { Author } from "../../contract/audit.ts";
import type { PathState } from "../../contract/path-states.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import {
  CLIENT_MEMORY,
  DELETED,
  formerRecipeOf,
  ingestionOf,
  type PathRecord,
  standInRecord,
} from "../documents/record.ts";

export interface PathSummary {
  readonly hash: PathHash;
  readonly path: StorePath;
  readonly etag: string;
  readonly claim: string;
  readonly state: PathState;
  /** When the path reached its state, if that is not a normal one. */
  readonly since?: number | undefined;
  readonly narHash: string;
  readonly narSize: number;
  /** Whether nothing has checked those two, and nothing is going to. */
  readonly isUncheckable?: true | undefined;
  readonly storedSize: number;
  /** Of the file that Nix fetches, if that is another: a delta's, or one that is not in zstd. */
  readonly downloadSize?: number | undefined;
  readonly bucketSize?: number | undefined;
  readonly recipe?: NarName | undefined;
  /** The file that the narinfo names. */
  readonly file: NarName;
  /** Whether it was removed on request, and did not merely expire. */
  readonly isDeleted?: true | undefined;
  /** Of a removed path: the recipe that it could be restored from. */
  readonly formerRecipe?: NarName | undefined;
  readonly hasBans?: true | undefined;
  /** Without the path itself. */
  readonly references: readonly PathHash[];
  /** As many as its narinfo lists. Summaries of format 2 lack it. */
  readonly referenceCount?: number | undefined;
  /** In the catalog, a long list of references is left out, and only the record has it. */
  readonly hasUnlistedReferences?: true | undefined;
  readonly isUnreadable?: true | undefined;
  readonly deriver?: StorePath | undefined;
  readonly pushedAt: number;
  readonly pushedBy?: Author | undefined;
  readonly earlierPushes?:
    | readonly { at: number; by?: Author | undefined; narHash: string }[]
    | undefined;
  readonly lastUse: number;
  readonly expiring?: PathRecord["expiring"];
  /** The file that was uploaded, whose URL the pusher remembers. */
  readonly uploaded?:
    | { readonly name: NarName; readonly compression: WritableCompression }
    | undefined;
  readonly laterUploads?: PathRecord["laterUploads"];
  /** The staged file that the path depends on, for ever or until a time. */
  readonly upload?: { readonly key: string; readonly until?: number | undefined } | undefined;
}

/** Bounds the size of a shard. Few paths have more: environments and whole systems. */
const MAX_LISTED_REFERENCES = 100;

export function summarise(record: PathRecord, etag: string): PathSummary {
  const { info, status, upload, pushedAt } = record;
  const ingested = status.state === "ingested" ? status : undefined;
  const awaitsIngestion = status.state === "pending" || Boolean(record.abandoned);
  const until = ingested && pushedAt + CLIENT_MEMORY;
  const { name, compression } = upload ?? record.file;
  const isReproducible = ingested && canWrite(compression);
  return {
    hash: hashPart(info.path),
    path: info.path,
    etag,
    claim: record.claim,
    state: status.state,
    since: "since" in status ? status.since : undefined,
    narHash: formatHash(info.narHash),
    narSize: info.narSize,
    isUncheckable:
      (upload && isHeld(status.state) && !ingestionOf(record) && !awaitsIngestion) || undefined,
    storedSize: ingested?.storedSize ?? record.file.size,
    downloadSize:
      ingested && ingested.storedSize !== record.file.size ? record.file.size : undefined,
    bucketSize: ingested?.bucketSize,
    recipe: ingestionOf(record)?.recipe,
    file: record.file.name,
    isDeleted: (status.state === "removed" && status.reason === DELETED) || undefined,
    formerRecipe: formerRecipeOf(record),
    hasBans: record.banned?.length ? true : undefined,
    references: info.references.filter((path) => path !== info.path).map(hashPart),
    referenceCount: info.references.length,
    deriver: info.deriver,
    pushedAt,
    pushedBy: record.pushedBy,
    earlierPushes: record.earlierPushes?.map((push) => ({
      ...push,
      narHash: formatHash(push.narHash),
    })),
    lastUse: record.usedAt ?? pushedAt,
    expiring: record.expiring,
    uploaded: upload && isReproducible ? { name, compression } : undefined,
    laterUploads: record.laterUploads,
    upload: upload && !isReproducible ? { key: upload.key, until } : undefined,
  };
}

export function downloadSizeOf(path: Pick<PathSummary, "downloadSize" | "storedSize">): number {
  return path.downloadSize ?? path.storedSize;
}

/** The cache's records, removed ones too. */
export function pathCatalog(cache: Cache): Catalog<PathHash, PathSummary> {
  return new Catalog(cache.store.bucket, `${cache.prefix}catalog/`, {
    edition: 2,
    shardRows: 1000,
    list: (after) => cache.paths.list({ after }),
    nameOf: ({ hash }) => hash,
    async summarise({ name, writtenAt }, outdated) {
      const stored = await cache.paths.readToHeal(name);
      if (!stored) return undefined;
      const summary = summarise(stored.value ?? standInRecord(name, writtenAt), stored.etag);
      if (!stored.value) {
        // What it was last known to need stays, in case someone restores it.
        const { etag, state, since } = summary;
        return {
          ...(outdated ?? { ...summary, hasUnlistedReferences: true }),
          etag,
          state,
          since,
          expiring: undefined,
          isUnreadable: true,
        };
      }
      return summary.references.length > MAX_LISTED_REFERENCES
        ? { ...summary, references: [], hasUnlistedReferences: true }
        : summary;
    },
  });
}

export async function referencesOf(
  cache: Cache,
  summary: PathSummary,
): Promise<readonly PathHash[]> {
  if (!summary.hasUnlistedReferences) return summary.references;
  const record = (await cache.paths.readToHeal(summary.hash))?.value;
  return record ? summarise(record, summary.etag).references : [];
}

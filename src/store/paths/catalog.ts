import { z } from "zod";
import type { Row, Table } from "../../bucket/table.ts";
import { canWrite } from "../../codec/compression/compress.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import type { PathState } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { CLIENT_MEMORY, type PathRecord } from "./record.ts";

// Questions about all of a cache's paths would cost a read for each. The catalog keeps their
// summaries in 32 shards, by first digit, with the ETag that each was made from. A scan lists the
// records and reads only those that changed, so it is always current and never needs repair.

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
  readonly storedSize: number;
  readonly recipe?: NarName | undefined;
  /** Without the path itself. */
  readonly references: readonly PathHash[];
  readonly deriver?: StorePath | undefined;
  readonly pushedAt: number;
  readonly lastUse: number;
  readonly expiring?: PathRecord["expiring"];
  /** The staged file that the path depends on, for ever or until a time. */
  readonly upload?: { readonly key: string; readonly until?: number | undefined } | undefined;
}

// Derived data that only this file writes: checking each field would double the cost of a scan.
const ShardSchema = z.object({ paths: z.custom<readonly PathSummary[]>(Array.isArray) });

type Shards = Table<z.infer<typeof ShardSchema>>;

export function summarise(record: PathRecord, etag: string): PathSummary {
  const { info, status, upload, pushedAt } = record;
  const ingested = status.state === "ingested" ? status : undefined;
  const until = ingested && pushedAt + CLIENT_MEMORY;
  const needsUpload = upload && !(ingested && canWrite(upload.compression));
  return {
    hash: hashPart(info.path),
    path: info.path,
    etag,
    claim: record.claim,
    state: status.state,
    since: "since" in status ? status.since : undefined,
    narHash: formatHash(info.narHash),
    narSize: info.narSize,
    storedSize: ingested?.storedSize ?? record.file.size,
    recipe: ingested?.recipe,
    references: info.references.filter((path) => path !== info.path).map(hashPart),
    deriver: info.deriver,
    pushedAt,
    lastUse: record.usedAt ?? pushedAt,
    expiring: record.expiring,
    upload: needsUpload ? { key: upload.key, until } : undefined,
  };
}

/** Every record in the order of its hash, removed ones too, as it was at some time in the scan. */
export async function* scanPaths(cache: Cache, after?: PathHash): AsyncGenerator<PathSummary> {
  const shards: Shards = cache.table("catalog", ShardSchema);
  const unvisited = new Set((await toArray(shards.list())).map(({ name }) => name));
  // A shard is refreshed whole, so the listing begins where the shard does.
  for await (const [shard, rows] of byShard(cache.paths.list({ after: after?.charAt(0) }))) {
    const known = unvisited.delete(shard) ? await shards.readToHeal(shard) : undefined;
    const paths = await refresh(cache, rows, known?.value?.paths ?? []);
    if (paths !== known?.value?.paths) await shards.swap(shard, known, { paths });
    yield* paths.filter(({ hash }) => !after || hash > after);
  }
  if (!after) await shards.delete([...unvisited]);
}

/** Returns `known` itself if nothing has changed. */
async function refresh(
  cache: Cache,
  rows: readonly Row<PathHash>[],
  known: readonly PathSummary[],
): Promise<readonly PathSummary[]> {
  const byHash = new Map(known.map((summary) => [summary.hash, summary]));
  const stale = rows.filter(({ name, etag }) => byHash.get(name)?.etag !== etag);
  if (stale.length === 0 && rows.length === known.length) return known;
  await mapConcurrently(stale, async ({ name }) => {
    const stored = await cache.paths.read(name);
    if (stored) byHash.set(name, summarise(stored.value, stored.etag));
    else byHash.delete(name);
  });
  return rows.flatMap(({ name }) => byHash.get(name) ?? []);
}

async function* byShard(
  rows: AsyncIterable<Row<PathHash>>,
): AsyncGenerator<[string, Row<PathHash>[]]> {
  let shard: [string, Row<PathHash>[]] | undefined;
  for await (const row of rows) {
    if (shard && shard[0] !== row.name.charAt(0)) {
      yield shard;
      shard = undefined;
    }
    shard ??= [row.name.charAt(0), []];
    shard[1].push(row);
  }
  if (shard) yield shard;
}

import type { Row, Table } from "../../bucket/table.ts";
import type { BucketCastore } from "../../castore/bucket-castore.ts";
import { MAX_UNSPLIT_SIZE } from "../../castore/chunk-lists.ts";
import { type Digest, EMPTY_DIGEST } from "../../castore/digest.ts";
import { MINUTE } from "../../codec/clock.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import type { Content } from "../../contract/castore.ts";
import { formatHash } from "../../nix/hash.ts";
import type { Cache } from "../cache.ts";
import { walkCaches } from "../jobs/cursor.ts";
import { isChunk, type NarEntry } from "../nars/recipe.ts";
import { contentPins, leasesOf } from "../retention/content-roots.ts";
import { pathsDue } from "../retention/expiry.ts";
import { isInForce } from "../retention/pin.ts";
import type { Store } from "../store.ts";
import { MarkWriter } from "./marks.ts";
import { loadNeeds } from "./needs.ts";
import { cutoffOf, type Run } from "./run.ts";

/** Allows for the bucket's clock, and for writes that were in flight when the run began. */
const CLOCK_MARGIN = 20 * MINUTE;

/**
 * Marks what recipes, pins and leases hold. Every recipe counts, whether or not a path has been
 * published with it yet. Returns whether it got to the end.
 */
export async function mark(store: Store, run: Run, isSpent: () => boolean): Promise<boolean> {
  const marks = new MarkWriter(store.bucket, run);
  const since = run.phase === "remark" ? run.startedAt - CLOCK_MARGIN : Number.NEGATIVE_INFINITY;

  /** Marks for each row of a table in turn, and yields its key. */
  async function* markRows<T, Name extends string>(
    table: Table<T, Name>,
    after: string | undefined,
    digestsOf: (value: T, row: Row) => Promise<Digest[]>,
  ): AsyncGenerator<string> {
    const follow = async (row: Row<Name>): Promise<[string, Digest[]]> => {
      const value = row.writtenAt >= since ? await table.get(row.name) : undefined;
      return [row.key, value === undefined ? [] : await digestsOf(value, row)];
    };
    if (after && after > table.prefix && !after.startsWith(table.prefix)) return;
    const rows = table.list({
      after: after?.startsWith(table.prefix) ? after.slice(table.prefix.length) : undefined,
    });
    for await (const [key, digests] of mapAhead(rows, follow)) {
      await marks.add(digests);
      yield key;
    }
  }

  async function* markCache(cache: Cache, after: string | undefined): AsyncGenerator<string> {
    // A real run has already deleted the recipes that no path needs.
    const needs = run.dryRun ? await loadNeeds(cache, await pathsDue(cache, run)) : undefined;
    yield* markRows(cache.nars, after, async (entry) =>
      needs?.hasNar(formatHash(entry.narHash)) === false ? [] : entryDigests(store.castore, entry),
    );
  }

  async function* markHolds(after: string | undefined): AsyncGenerator<string> {
    const cutoff = cutoffOf(run, store.settings.grace);
    yield* markRows(leasesOf(store), after, async (content, { writtenAt }) =>
      writtenAt > cutoff ? contentDigests(store.castore, content) : [],
    );
    yield* markRows(contentPins(store), after, async (pin) =>
      isInForce(pin, run.startedAt) ? contentDigests(store.castore, pin.target) : [],
    );
  }

  const walk = async (): Promise<boolean> => {
    if (run.after === undefined)
      run.cursor = await walkCaches(store, run.cursor, isSpent, markCache);
    if (run.cursor) return false;
    for await (const key of markHolds(run.after)) {
      run.after = key;
      if (isSpent()) return false;
    }
    return true;
  };
  const isFinished = await walk();
  await marks.flush();
  return isFinished;
}

async function entryDigests(castore: BucketCastore, entry: NarEntry): Promise<Digest[]> {
  if (entry.kind !== "recipe") return [];
  const { root, pieces, blobs } = entry;
  const own = pieces.filter(isChunk).map(({ digest }) => digest);
  const top = root.type === "symlink" ? [] : [root.digest];
  const beneath =
    castore.layout.objectPerNode && root.type === "directory"
      ? [EMPTY_DIGEST, ...(await nodesOf(castore, root.digest)).keys()]
      : [];
  return [...own, ...top, ...beneath, ...(await withChunks(castore, blobs))];
}

async function contentDigests(
  castore: BucketCastore,
  { type, digest }: Content,
): Promise<Digest[]> {
  if (type === "blob") return withChunks(castore, [digest]);
  const nodes = await nodesOf(castore, digest);
  const split = [...nodes].filter(([, size]) => size > MAX_UNSPLIT_SIZE).map(([blob]) => blob);
  return [digest, ...nodes.keys(), ...(await withChunks(castore, split))];
}

/** The digests of a closure's directories and files, with each file's size. */
async function nodesOf(castore: BucketCastore, root: Digest): Promise<Map<Digest, number>> {
  const graph = await castore.directories.get(root);
  const directories = [...(graph?.rootFirst() ?? [])].map(({ digest }) => [digest, 0] as const);
  return new Map([...directories, ...(graph?.files() ?? [])]);
}

/** The stored list is read, since it may split the blob otherwise than the recipe does. */
async function withChunks(castore: BucketCastore, blobs: readonly Digest[]): Promise<Digest[]> {
  const lists = await mapConcurrently(blobs, (blob) => castore.chunkLists.get(blob));
  return [...blobs, ...lists.flatMap((list) => list?.map(({ digest }) => digest) ?? [])];
}

import type { Row, Table } from "../../bucket/table.ts";
import type { BucketCastore } from "../../castore/bucket-castore.ts";
import { MAX_UNSPLIT_SIZE } from "../../castore/chunk-lists.ts";
import { type Digest, EMPTY_DIGEST } from "../../castore/digest.ts";
import { EMPTY, toHex, toText } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { mapAhead, mapConcurrently, toArray } from "../../codec/concurrency.ts";
import type { Content } from "../../contract/castore.ts";
import { hasCode } from "../../errors.ts";
import { fileHashOf } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { walkCaches } from "../jobs/cursor.ts";
import { type NarSummary, narCatalog, recipesAmong } from "../nars/catalog.ts";
import { digestOfPiece, isLoose, type Recipe, stillRead } from "../nars/recipe.ts";
import { contentPins, leasesOf } from "../retention/content-roots.ts";
import { isInForce } from "../retention/pin.ts";
import type { Store } from "../store.ts";
import { MarkWriter } from "./marks.ts";
import { recallNeeds } from "./needs.ts";
import { cutoffOf, type Run } from "./run.ts";

/** Allows for the bucket's clock, and for writes that were in flight when the run began. */
const CLOCK_MARGIN = 20 * MINUTE;

/**
 * Marks what recipes, pins and leases hold. Every recipe counts, whether or not a path has been
 * published with it yet. Returns whether it got to the end.
 */
export async function mark(store: Store, run: Run, isSpent: () => boolean): Promise<boolean> {
  const marks = new MarkWriter(store.bucket, run);
  const cutoff = cutoffOf(run, store.settings.grace);
  const since = run.phase === "remark" ? run.startedAt - CLOCK_MARGIN : Number.NEGATIVE_INFINITY;

  /** Packs are marked from summaries, so what cannot be read here holds only loose content. */
  async function unlessDamaged<T>(read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (!hasCode(error, "damaged")) throw error;
      run.sparesLoose = true;
      run.error ??= `no loose content was freed: ${error.message}`;
      return undefined;
    }
  }

  /** Marks for each row of a table in turn, and yields its key. */
  async function* markRows<T, Name extends string>(
    table: Table<T, Name>,
    after: string | undefined,
    digestsOf: (value: T) => Promise<Digest[]>,
    endedBy = Number.NEGATIVE_INFINITY,
  ): AsyncGenerator<string> {
    const follow = async (row: Row<Name>): Promise<[string, Digest[]]> => {
      if (row.writtenAt < since || row.writtenAt <= endedBy) return [row.key, []];
      const held = await unlessDamaged(async () => {
        const value = await table.get(row.name);
        return value && digestsOf(value);
      });
      return [row.key, held ?? []];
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
    const isKept = run.dryRun ? await keptByRealRun(cache, run) : () => true;
    const follow = async (entry: NarSummary) => ({
      name: entry.name,
      held:
        entry.changedAt >= since && isKept(entry)
          ? await heldBy(cache, entry, cutoff, unlessDamaged)
          : undefined,
    });
    for await (const { name, held } of mapAhead(narCatalog(cache).scan(after), follow)) {
      if (held) await marks.add(held.needed, held.lingering);
      yield name;
    }
  }

  async function* markHolds(after: string | undefined): AsyncGenerator<string> {
    yield* markRows(
      leasesOf(store),
      after,
      (content) => contentDigests(store.castore, content),
      cutoff,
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

async function keptByRealRun(cache: Cache, run: Run): Promise<(entry: NarSummary) => boolean> {
  const needs = await recallNeeds(cache, run);
  const needed = (await toArray(narCatalog(cache).recall())).filter(
    (entry) => entry.kind === "unreadable" || needs.hasNar(entry.narHash),
  );
  const kept = new Set(needed.map(({ name }) => name));
  const byName = new Map(
    (await toArray(recipesAmong(narCatalog(cache).recall()))).map((each) => [each.name, each]),
  );
  for (const name of kept) {
    const { base, former } = byName.get(name) ?? {};
    const formers = stillRead(former, cutoffOf(run, cache.store.settings.grace));
    for (const each of [base, ...formers.map((old) => old.base)]) if (each) kept.add(each);
  }
  return ({ name }) => kept.has(name);
}

/** A packed recipe is marked from its summary. Only a loose one, or one that was, is read. */
async function heldBy(
  cache: Cache,
  entry: NarSummary,
  cutoff: number,
  unlessDamaged: <T>(read: () => Promise<T>) => Promise<T | undefined>,
): Promise<{ needed: string[]; lingering: string[] } | undefined> {
  if (entry.kind === "unreadable") {
    // Unless it is known to have been packed, it may hold any loose content.
    if (!entry.lastPacks?.length) await unlessDamaged(() => cache.nars.get(entry.name));
    return { needed: await idsIn(cache, entry), lingering: [] };
  }
  if (entry.kind === "alias") return undefined;
  const formers = stillRead(entry.former, cutoff);
  const wasLoose = formers.some((former) => former.wasLoose);
  const recipe =
    entry.isLoose || wasLoose ? await unlessDamaged(() => cache.nars.get(entry.name)) : undefined;
  const chunks =
    recipe?.kind === "recipe" ? recipe.pieces.flatMap((piece) => digestOfPiece(piece) ?? []) : [];
  const loose =
    recipe?.kind === "recipe" && isLoose(recipe)
      ? [
          ...chunks,
          ...((await unlessDamaged(() => looseNodesOf(cache.store.castore, recipe))) ?? []),
        ]
      : [];
  const packs = Object.keys(entry.packs);
  return {
    // The index's rows name the recipe by its file hash.
    needed: [
      toHex(fileHashOf(entry.name).digest),
      ...loose,
      ...(entry.withdrawn === "deleted" ? [] : packs),
    ],
    lingering: [
      ...(entry.withdrawn ? packs : []),
      ...formers.flatMap((former) => former.packs),
      ...(wasLoose ? chunks : []),
    ],
  };
}

/** Whatever looks like a pack's id, in case someone can mend the document. */
async function idsIn(cache: Cache, entry: NarSummary & { kind: "unreadable" }): Promise<string[]> {
  const object = await cache.store.bucket.get(cache.nars.prefix + entry.name);
  const ids = toText((await object?.bytes()) ?? EMPTY).match(/\b[0-9a-f]{20}\b/g) ?? [];
  return [...ids, ...(entry.lastPacks ?? [])];
}

async function looseNodesOf(
  castore: BucketCastore,
  { root, blobs = [] }: Recipe,
): Promise<Digest[]> {
  const top = root.type === "symlink" ? [] : [root.digest];
  const beneath =
    castore.layout.objectPerNode && root.type === "directory"
      ? [EMPTY_DIGEST, ...(await nodesOf(castore, root.digest)).keys()]
      : [];
  return [...top, ...beneath, ...(await withChunks(castore, blobs))];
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

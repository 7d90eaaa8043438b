import { z } from "zod";
import { CALLS_IN_FLIGHT, mapAhead, mapConcurrently } from "../codec/concurrency.ts";
import { NarthexError } from "../errors.ts";
import type { Bucket } from "./bucket.ts";
import { firstNames, type Row, Table } from "./table.ts";

// A question about all of a table's documents would cost a read for each. A catalog keeps their
// summaries in shards, with the ETag that each was made from. A scan lists the table and reads only
// what has changed, so it is always current and never needs repair. It does not take a listing's
// word that a document has gone.

export interface Summary {
  readonly etag: string;
}

export interface CatalogSpec<Name extends string, S extends Summary> {
  /** Shards of another edition count as empty. It changes whenever the summaries' shape does. */
  readonly edition: number;
  /** A shard that grows to twice this many summaries is split. */
  readonly shardRows: number;
  list(after: string | undefined): AsyncIterable<Row<Name>>;
  /** Nothing if the document has gone. */
  summarise(row: Row<Name>, outdated: S | undefined): Promise<S | undefined>;
  nameOf(summary: S): Name;
}

/** Reading this many documents takes about seven minutes. */
const MAX_CHANGES = 25_000;

/** A table of fewer shards than this is listed in one lane. */
const LANES_FROM = 48;

/** Of the documents that one shard's listing lacks. A listing that fails leaves out a stretch. */
const MAX_CONFIRMATIONS = 32;

/** Sorts before every name. A shard has the names that follow its own, up to the next shard's. */
const FIRST_SHARD = "0";

// Derived data that only this file writes: checking each field would double the cost of a scan.
const ShardSchema = z.object({
  edition: z.number().optional(),
  summaries: z.custom<readonly Summary[]>(Array.isArray).optional(),
});

export class Catalog<Name extends string, S extends Summary> {
  readonly #shards: Table<z.infer<typeof ShardSchema>>;
  readonly #spec: CatalogSpec<Name, S>;

  constructor(bucket: Bucket, prefix: string, spec: CatalogSpec<Name, S>) {
    this.#shards = new Table(bucket, prefix, ShardSchema);
    this.#spec = spec;
  }

  /** Every document in the order of its name, as it was at some time in the scan. */
  async *scan(after = ""): AsyncGenerator<S> {
    for await (const shard of this.scanShards(after)) yield* shard;
  }

  /** The same, in the batches in which its calls are paid. */
  async *scanShards(after = ""): AsyncGenerator<S[]> {
    const { shardRows } = this.#spec;
    const all = await this.#shardNames();
    // A shard is refreshed whole, so the listing begins where the shard does.
    const names = all.slice(
      Math.max(
        all.findLastIndex((name) => name <= after),
        0,
      ),
    );
    const listing = this.#spec
      .list(names[0] === FIRST_SHARD ? undefined : names[0])
      [Symbol.asyncIterator]();
    let next = await listing.next();
    for (const [index, name] of names.entries()) {
      const end = names[index + 1];
      const found = await this.#shards.readToHeal(name);
      const known = this.#summariesIn(found?.value);
      const rows: Row<Name>[] = [];
      for (let shard: string | undefined = name; shard !== undefined; ) {
        while (!next.done && (!end || next.value.name <= end) && rows.length < 2 * shardRows) {
          rows.push(next.value);
          next = await listing.next();
        }
        const taken = rows.splice(0, rows.length < 2 * shardRows ? rows.length : shardRows);
        const following: string | undefined = rows.length > 0 ? taken.at(-1)?.name : undefined;
        const summaries = await this.#refresh(taken, this.#within(known, shard, following ?? end));
        const before: typeof found = shard === name ? found : undefined;
        if (summaries.length === 0) await this.#shards.delete(before ? [shard] : []);
        else if (!isSameList(summaries, known))
          await this.#shards.swap(shard, before, { edition: this.#spec.edition, summaries });
        yield summaries.filter((summary) => this.#spec.nameOf(summary) > after);
        shard = following;
      }
    }
  }

  /** What the latest scans saw, without listing the table. Only for choices that are checked later. */
  async *recall(): AsyncGenerator<S> {
    let last = "";
    const read = (name: string) => this.#shards.readToHeal(name);
    for await (const shard of mapAhead(await this.#shardNames(), read, { budget: 3 })) {
      for (const summary of this.#summariesIn(shard?.value)) {
        // Two scans that split a shard at once may leave a name in two.
        if (this.#spec.nameOf(summary) <= last) continue;
        last = this.#spec.nameOf(summary);
        yield summary;
      }
    }
  }

  /**
   * The documents as they are now, except those that the caller knows. It reads no shard and lists in
   * several lanes, so it is the quick way to learn what has happened since a scan.
   */
  async *changes(isKnown: (row: Row<Name>) => boolean): AsyncGenerator<S> {
    const shards = await this.#storedShards();
    const lanes = shards.length < LANES_FROM ? 1 : CALLS_IN_FLIGHT;
    const boundary = (lane: number): string | undefined =>
      lane > 0 ? shards[Math.floor((lane * shards.length) / lanes)] : undefined;
    const changed: Row<Name>[] = [];
    await mapConcurrently(Array(lanes).keys(), async (lane) => {
      const end = boundary(lane + 1);
      for await (const row of this.#spec.list(boundary(lane))) {
        if (end && row.name > end) break;
        if (!isKnown(row) && changed.push(row) > MAX_CHANGES)
          throw new NarthexError("too-large", `over ${MAX_CHANGES} objects changed meanwhile`);
      }
    });
    for await (const summary of mapAhead(changed, (row) => this.#spec.summarise(row, undefined)))
      if (summary) yield summary;
  }

  /** How many documents the latest scan saw, to within a factor of two or so. */
  async roughSize(): Promise<number> {
    return (await this.#storedShards()).length * this.#spec.shardRows;
  }

  /** Whether a scan has seen any documents. It is a read, so it can contradict a listing. */
  async isStored(): Promise<boolean> {
    return (await this.#shards.readToHeal(FIRST_SHARD)) !== undefined;
  }

  async #shardNames(): Promise<string[]> {
    return [...new Set([FIRST_SHARD, ...(await this.#storedShards())])];
  }

  #storedShards(): Promise<string[]> {
    return firstNames(this.#shards.list(), Number.POSITIVE_INFINITY);
  }

  #summariesIn(shard: z.infer<typeof ShardSchema> | undefined): readonly S[] {
    return shard?.edition === this.#spec.edition ? ((shard.summaries ?? []) as S[]) : [];
  }

  #within(summaries: readonly S[], after: string, last: string | undefined): S[] {
    const { nameOf } = this.#spec;
    return summaries.filter((each) => nameOf(each) > after && (!last || nameOf(each) <= last));
  }

  async #refresh(rows: readonly Row<Name>[], known: readonly S[]): Promise<readonly S[]> {
    const { nameOf } = this.#spec;
    const byName = new Map<Name, S | undefined>(known.map((each) => [nameOf(each), each]));
    const stale = rows.filter(({ name, etag }) => byName.get(name)?.etag !== etag);
    await mapConcurrently(stale, async (row) =>
      byName.set(row.name, await this.#spec.summarise(row, byName.get(row.name))),
    );
    const listed = rows.flatMap(({ name }) => byName.get(name) ?? []);
    for (const { name } of rows) byName.delete(name);
    const overlooked = await this.#stillThere(known.filter((each) => byName.has(nameOf(each))));
    if (overlooked.length === 0) return listed;
    return [...listed, ...overlooked].sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
  }

  /** Reads an even sample, or emptying a large table would cost a read for each document. */
  async #stillThere(unlisted: readonly S[]): Promise<S[]> {
    const reread = async (some: readonly S[]): Promise<S[]> =>
      (await mapConcurrently(some, (each) => this.#reread(each))).flatMap((each) => each ?? []);
    const stride = Math.ceil(unlisted.length / MAX_CONFIRMATIONS);
    const found = await reread(unlisted.filter((_, index) => index % stride === 0));
    if (found.length === 0) return [];
    return [...found, ...(await reread(unlisted.filter((_, index) => index % stride !== 0)))];
  }

  async #reread(known: S): Promise<S | undefined> {
    const name = this.#spec.nameOf(known);
    const unlisted = { name, key: name, etag: "", size: 0, writtenAt: 0 };
    const summary = await this.#spec.summarise(unlisted, known);
    if (summary?.etag === known.etag) return known;
    // It lacks what only a listing tells, so the next scan must make it anew.
    return summary && { ...summary, etag: "" };
  }
}

function isSameList<T>(a: readonly T[], b: readonly T[]): boolean {
  return a.length === b.length && a.every((each, index) => each === b[index]);
}

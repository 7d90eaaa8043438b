import { z } from "zod";
import { CALLS_IN_FLIGHT, mapAhead, mapConcurrently } from "../codec/concurrency.ts";
import { NarthexError } from "../errors.ts";
import type { Bucket } from "./bucket.ts";
import { firstNames, type Row, Table } from "./table.ts";

// A question about all of a table's documents would cost a read for each. A catalog keeps their
// summaries in shards, with the ETag that each was made from. A scan lists the table and reads only
// what has changed, so it is always current and never needs repair.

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
    const stored = await this.#storedShards();
    const all = [...new Set([FIRST_SHARD, ...stored])];
    // A shard is refreshed whole, so the listing begins where the shard does.
    const names = all.slice(
      Math.max(
        all.findLastIndex((name) => name <= after),
        0,
      ),
    );
    const listing = this.#spec.list(names[0])[Symbol.asyncIterator]();
    let next = await listing.next();
    for (const [index, name] of names.entries()) {
      const end = names[index + 1];
      const found = stored.includes(name) ? await this.#shards.readToHeal(name) : undefined;
      const known = this.#summariesIn(found?.value);
      const rows: Row<Name>[] = [];
      for (let shard: string | undefined = name; shard !== undefined; ) {
        while (!next.done && (!end || next.value.name <= end) && rows.length < 2 * shardRows) {
          rows.push(next.value);
          next = await listing.next();
        }
        const taken = rows.splice(0, rows.length < 2 * shardRows ? rows.length : shardRows);
        const summaries = await this.#refresh(taken, known);
        const before: typeof found = shard === name ? found : undefined;
        if (summaries.length === 0) await this.#shards.delete(before ? [shard] : []);
        else if (summaries !== known)
          await this.#shards.swap(shard, before, { edition: this.#spec.edition, summaries });
        yield summaries.filter((summary) => this.#spec.nameOf(summary) > after);
        shard = rows.length > 0 ? taken.at(-1)?.name : undefined;
      }
    }
  }

  /** What the latest scans saw, without listing the table. Only for choices that are checked later. */
  async *recall(): AsyncGenerator<S> {
    let last = "";
    const read = (name: string) => this.#shards.readToHeal(name);
    for await (const shard of mapAhead(await this.#storedShards(), read, { budget: 3 })) {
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

  #storedShards(): Promise<string[]> {
    return firstNames(this.#shards.list(), Number.POSITIVE_INFINITY);
  }

  #summariesIn(shard: z.infer<typeof ShardSchema> | undefined): readonly S[] {
    return shard?.edition === this.#spec.edition ? ((shard.summaries ?? []) as S[]) : [];
  }

  /** Returns `known` itself if nothing has changed. */
  async #refresh(rows: readonly Row<Name>[], known: readonly S[]): Promise<readonly S[]> {
    const byName = new Map<Name, S | undefined>(
      known.map((each) => [this.#spec.nameOf(each), each]),
    );
    const stale = rows.filter(({ name, etag }) => byName.get(name)?.etag !== etag);
    if (stale.length === 0 && rows.length === known.length) return known;
    await mapConcurrently(stale, async (row) =>
      byName.set(row.name, await this.#spec.summarise(row, byName.get(row.name))),
    );
    return rows.flatMap(({ name }) => byName.get(name) ?? []);
  }
}

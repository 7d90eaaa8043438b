import { expect, test } from "vitest";
import { z } from "zod";
import { Catalog } from "../../src/bucket/catalog.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { Table } from "../../src/bucket/table.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { drain } from "../../src/codec/streams.ts";
import { keysIn } from "../support/memory-store.ts";

function numbers(shardRows = 1000) {
  const bucket = new MemoryBucket();
  const table = new Table(bucket, "rows/", z.object({ value: z.number() }));
  const reads = [];
  const hidden = new Set();
  async function* list(after) {
    for await (const row of table.list({ after })) if (!hidden.has(row.name)) yield row;
  }
  const catalog = (edition = 1) =>
    new Catalog(bucket, "catalog/", {
      edition,
      shardRows,
      list,
      nameOf: ({ name }) => name,
      async summarise({ name }) {
        reads.push(name);
        const stored = await table.read(name);
        return stored && { name, etag: stored.etag, ...stored.value };
      },
    });
  return { bucket, table, reads, hidden, catalog };
}

test("shards split as a table grows, a scan reads only what changed, and nothing outlives the table", async () => {
  const { bucket, table, reads, catalog } = numbers();
  const names = Array.from({ length: 4500 }, (_, n) => `n${String(n).padStart(4, "0")}`);
  for (const name of names) await table.put(name, { value: 0 });
  const namesIn = async (summaries) => (await toArray(summaries)).map(({ name }) => name);
  expect(await namesIn(catalog().scan())).toEqual(names);
  expect(await keysIn(bucket, "catalog/")).toHaveLength(4);

  reads.length = 0;
  await table.put("n0999", { value: 1 });
  await table.delete(["n1999"]);
  const left = names.filter((name) => name !== "n1999");
  expect(await namesIn(catalog().recall())).toEqual(names);
  expect(await namesIn(catalog().scan("n0998"))).toEqual(left.slice(999));
  expect(await namesIn(catalog().recall())).toEqual(left);
  expect(reads).toEqual(["n0999", "n1999"]);

  await drain(catalog(2).scan());
  expect(reads).toHaveLength(2 + left.length);
  await table.delete(names);
  await drain(catalog().scan());
  expect(await keysIn(bucket)).toEqual([]);
  expect(reads.length - (2 + left.length)).toBeLessThanOrEqual(4 * 32);
});

test.for([
  ["one document", 70, 71],
  ["the end", 45, 200],
  ["everything", 0, 200],
])("a listing that leaves out %s takes nothing from a scan", async ([, from, to]) => {
  const { table, hidden, catalog } = numbers(50);
  const names = Array.from({ length: 200 }, (_, n) => `n${String(n).padStart(4, "0")}`);
  for (const name of names) await table.put(name, { value: 0 });
  await drain(catalog().scan());

  for (const name of names.slice(from, to)) hidden.add(name);
  await table.put("n0070", { value: 1 });
  await table.delete(["n0150"]);
  const expected = names
    .filter((name) => name !== "n0150")
    .map((name) => ({ name, value: Number(name === "n0070") }));
  expect(await toArray(catalog().scan())).toMatchObject(expected);
  expect(await toArray(catalog().recall())).toMatchObject(expected);
});

test("the changes since a scan are found in every lane of a long listing", async () => {
  const { table, catalog } = numbers(10);
  const names = Array.from({ length: 1000 }, (_, n) => `n${String(n).padStart(4, "0")}`);
  for (const name of names) await table.put(name, { value: 0 });
  const known = new Set((await toArray(catalog().scan())).map(({ name, etag }) => name + etag));
  const changed = async () =>
    (await toArray(catalog().changes(({ name, etag }) => known.has(name + etag))))
      .map(({ name }) => name)
      .sort();
  expect(await changed()).toEqual([]);
  for (const name of ["a", ...names, "z"]) await table.put(name, { value: 1 });
  expect(await changed()).toEqual(["a", ...names, "z"]);
});

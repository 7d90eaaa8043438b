import { expect, test } from "vitest";
import { z } from "zod";
import { Table } from "../../src/bucket/table.ts";
import { toText, utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { refusal } from "../nix/mutations.ts";
import { faultyBucket } from "./faults.ts";

function counters(...faults) {
  const parts = faultyBucket(...faults);
  return { ...parts, table: new Table(parts.bucket, "counters/", z.object({ count: z.int() })) };
}

const increment = ({ count } = { count: 0 }) => ({ count: count + 1 });

test("a document is JSON with a version", async () => {
  const { table, memory } = counters();
  await table.put("a", { count: 1 });
  expect(toText(await (await memory.get("counters/a")).bytes())).toBe('{"version":3,"count":1}');
  expect(await table.get("a")).toEqual({ count: 1 });
  expect(await table.get("b")).toBeUndefined();
});

test("racing updates are all applied", async () => {
  const { table } = counters();
  const amounts = [1, 2, 4, 8, 16, 32];
  const add = (amount) =>
    table.update("a", ({ count } = { count: 0 }) => ({ count: count + amount }));
  await Promise.all(amounts.map(add));
  expect(await table.get("a")).toEqual({ count: 63 });
});

test("an update that failed yet took effect is applied once", async () => {
  const { table } = counters({ operation: "put", after: true });
  expect((await table.update("a", increment)).value).toEqual({ count: 1 });
  expect(await table.get("a")).toEqual({ count: 1 });
});

test("a swap from a stale reading loses, and an update without a change writes nothing", async () => {
  const { table, calls } = counters();
  const stale = await table.update("a", increment);
  await table.update("a", increment);
  expect(await table.swap("a", stale, { count: 9 })).toBeUndefined();
  calls.length = 0;
  expect((await table.update("a", () => undefined)).value).toEqual({ count: 2 });
  expect(calls).toEqual(["get"]);
});

test("an update that always loses gives up", async () => {
  const { table, memory } = counters();
  memory.put = async () => undefined;
  await expect(table.update("a", increment)).rejects.toThrow(refusal("unavailable", "changing"));
});

test.each(["", "{", "null", '{"version":1,"count":"x"}'])(
  "%j is damaged, and can be healed",
  async (text) => {
    const { table, memory } = counters();
    await memory.put("counters/a", utf8(text));
    await expect(table.get("a")).rejects.toThrow(refusal("damaged", "counters/a"));
    await table.swap("a", await table.readToHeal("a"), { count: 1 });
    expect(await table.get("a")).toEqual({ count: 1 });
  },
);

test("a later version's document is not taken for damage", async () => {
  const { table, memory } = counters();
  await memory.put("counters/a", utf8('{"version":4}'));
  await expect(table.readToHeal("a")).rejects.toThrow(refusal("misconfigured", "upgrade"));
});

test("a scan filters, rides out faults, and skips what has been deleted", async () => {
  const { table, memory } = counters({ operation: "list" }, { operation: "get", times: 2 });
  for (const name of ["a1", "b1", "b2", "b3", "b4", "c1"]) await table.put(name, { count: 0 });
  const list = memory.list.bind(memory);
  memory.list = (options) => list(options).finally(() => table.delete(["b3"]));
  const rows = await toArray(table.scan({ startingWith: "b", after: "b1" }));
  expect(rows.map(({ name }) => name)).toEqual(["b2", "b4"]);
});

import { expect, test } from "vitest";
import { z } from "zod";
import { DocumentsInUse } from "../../src/bucket/documents-in-use.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { Table } from "../../src/bucket/table.ts";
import { systemClock } from "../../src/codec/clock.ts";

test("readers of one large document hold one copy, until it changes", async () => {
  const inUse = new DocumentsInUse(systemClock);
  const table = new Table(new MemoryBucket(), "", z.object({ text: z.string() }), { inUse });
  await table.put("large", { text: "a".repeat(100_000) });
  const copies = await Promise.all([1, 2, 3].map(() => table.get("large")));
  expect(new Set(copies).size).toBe(1);
  await table.put("large", { text: "b".repeat(100_000) });
  expect((await table.get("large")).text[0]).toBe("b");
});

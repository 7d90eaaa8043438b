import * as fc from "fast-check";
import { expect, test } from "vitest";
import { DoubleCheckedBucket } from "../../src/bucket/double-checked.ts";
import { InterceptedBucket } from "../../src/bucket/intercepted.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { listAll } from "../../src/bucket/objects.ts";
import { EMPTY } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { seededRandom } from "../support/data.ts";

test("whatever one of the two questions leaves out, on any page, the list is whole", () =>
  fc.assert(
    fc.asyncProperty(
      fc.uniqueArray(fc.stringMatching(/^[a-c.]{1,3}$/), { maxLength: 20 }),
      fc.integer({ min: 1, max: 6 }),
      fc.constantFrom("rows/", "rows"),
      fc.integer().map(seededRandom),
      async (names, limit, wrongPrefix, random) => {
        const memory = new MemoryBucket();
        const keys = names.map((name) => `rows/${name}`).sort();
        for (const key of ["rows-old/a", ...keys, "rowsx/a"]) await memory.put(key, EMPTY);
        const wrong = new InterceptedBucket(memory, async ({ key }, proceed) => {
          const page = await proceed();
          if (key !== wrongPrefix) return page;
          const objects = page.objects.filter(() => random() < 0.5);
          return { objects, next: random() < 0.5 ? objects.at(-1)?.key : undefined };
        });
        const listed = listAll(new DoubleCheckedBucket(wrong), { prefix: "rows/", limit });
        expect((await toArray(listed)).map(({ key }) => key)).toEqual(keys);
      },
    ),
  ));

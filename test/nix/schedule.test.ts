import * as fc from "fast-check";
import { expect, test } from "vitest";
import { inDependencyOrder, inGroups, referencesFirst } from "../../src/nix/schedule.ts";

/** Path n may refer to itself, to lower ones, and to one that is not being pushed. */
const graphs = fc
  .array(fc.array(fc.nat(), { maxLength: 4 }), { maxLength: 25 })
  .map((lists) =>
    lists.map((list, n) => ({
      path: `p${n}`,
      references: list.map((to) => `p${(to % (n + 2)) - 1}`),
    })),
  )
  .chain((infos) => fc.shuffledSubarray(infos, { minLength: infos.length }));

test("however paths are grouped, each is published after its references", async () => {
  const property = fc.asyncProperty(
    graphs,
    fc.integer({ min: 1, max: 4 }),
    fc.integer({ min: 1, max: 6 }),
    async (infos, width, size) => {
      const isSmall = ({ path }) => Number(path.slice(1)) % 3 > 0;
      const groups = inGroups(infos, (group) => group.length <= size && group.every(isSmall));
      const published = [];
      let running = 0;
      await inDependencyOrder(groups, width, async (group, arrived) => {
        expect(++running).toBeLessThanOrEqual(width);
        expect(group.length).toBeLessThanOrEqual(group.every(isSmall) ? size : 1);
        await arrived();
        for (const { path, references } of group) {
          published.push(path);
          expect([...published, "p-1"]).toEqual(expect.arrayContaining(references));
        }
        running--;
      });
      expect(published).toHaveLength(infos.length);
    },
  );
  await fc.assert(property);
});

test("a chain may be deeper than the call stack", () => {
  const chain = Array.from({ length: 50_000 }, (_, n) => ({
    path: `p${n}`,
    references: [`p${n + 1}`],
  }));
  expect(referencesFirst(chain)[0].path).toBe("p49999");
});

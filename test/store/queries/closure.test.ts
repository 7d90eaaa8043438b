import * as fc from "fast-check";
import { expect, test } from "vitest";
import { readClosure, whyDepends } from "../../../src/store/queries/closure.ts";
import { requirePath } from "../../../src/store/queries/path.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { plant } from "./plant.ts";

/** `graph[n]` lists the earlier paths that path n refers to. */
function pathsOf(graph) {
  const paths = [];
  for (const targets of graph) {
    const references = [...new Set(targets)].map((target) => paths[target]);
    paths.push(makePath(`p${paths.length}`, "", { references }));
  }
  return paths;
}

function distancesFrom(root, isHeld = () => true) {
  const distances = new Map([[root, 0]]);
  for (const [path, distance] of distances) {
    for (const next of isHeld(path) ? path.references : []) {
      if (!distances.has(next)) distances.set(next, distance + 1);
    }
  }
  return distances;
}

function expectTopological(members) {
  const places = new Map(members.map(({ hash }, place) => [hash, place]));
  const misplaced = members.filter(({ references }, place) =>
    references.some((reference) => places.get(reference) <= place),
  );
  expect(misplaced).toEqual([]);
}

test("closures and chains agree with a model, whatever the cache lacks", async () => {
  const node = fc.record({ targets: fc.array(fc.nat(), { maxLength: 4 }), luck: fc.nat(5) });
  await fc.assert(
    fc.asyncProperty(
      fc.array(node, { minLength: 1, maxLength: 12, size: "max" }),
      async (nodes) => {
        const paths = pathsOf(nodes.map(({ targets }, n) => (n ? targets.map((t) => t % n) : [])));
        const root = paths.at(-1);
        const held = paths.filter((path, n) => path === root || nodes[n].luck > 0);
        const cache = (await plant(new MemoryDeployment(), held)).cache();
        const record = await requirePath(cache, root.hash);
        const distances = distancesFrom(root, (path) => held.includes(path));
        const reached = (isHeld) =>
          [...distances.keys()]
            .filter((path) => held.includes(path) === isHeld)
            .map(({ path }) => path)
            .sort();

        const { members, missing } = await readClosure(cache, record);
        expect(members.map(({ path }) => path).sort()).toEqual(reached(true));
        expect(missing).toEqual(reached(false));
        expectTopological(members);
        for (const path of paths) {
          const chain = await whyDepends(cache, record, path.hash);
          expect(chain).toHaveLength((distances.get(path) ?? -1) + 1);
          for (const [n, link] of chain.slice(1).entries()) {
            expect(paths.find((each) => each.path === chain[n]).narinfo.references).toContain(link);
          }
        }
      },
    ),
    { numRuns: 40 },
  );
});

test("a closure 5,000 paths deep fits one invocation, and a warm catalog spares its reads", async () => {
  const graph = Array.from({ length: 5001 }, (_, n) => (n ? [n - 1, n >> 1, n >> 2] : []));
  const [absent, ...paths] = pathsOf(graph);
  const deployment = await plant(new MemoryDeployment(), paths);
  const calls = [];
  for (const _ of ["cold", "warmer", "nearly warm", "warm"]) {
    const cache = deployment.cache();
    const closure = await readClosure(cache, await requirePath(cache, paths.at(-1).hash));
    expect(closure.members).toHaveLength(5000);
    expect(closure.missing).toEqual([absent.path]);
    expect(closure.narSize).toBe(5000 * absent.nar.length);
    expectTopological(closure.members);
    calls.push(cache.store.calls);
  }
  expect(calls[0]).toBeLessThan(5500);
  expect(calls[3]).toBeLessThan(300);
});

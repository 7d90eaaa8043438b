import { expect, test } from "vitest";
import { drain } from "../../../src/codec/streams.ts";
import { pathCatalog } from "../../../src/store/paths/catalog.ts";
import { PathGraph } from "../../../src/store/retention/reference-graph.ts";
import { seededRandom } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { plant } from "../queries/plant.ts";

const closureOf = (path) => {
  const closure = new Set([path]);
  for (const member of closure) for (const reference of member.references) closure.add(reference);
  return closure;
};

test("the packed graph answers as a plain one does", async () => {
  const random = seededRandom(1);
  const paths = [];
  for (let number = 0; number < 300; number++) {
    // The last has too many references for its summary to list.
    const references = paths.filter(() => random() < (number === 299 ? 0.6 : 0.01));
    paths.push(makePath(`path-${number}`, "", { references }));
  }
  const cache = (await plant(new MemoryDeployment(), paths)).cache();
  await drain(pathCatalog(cache).scan());
  await PathGraph.load(cache, async (graph) => {
    const hashesIn = (set) =>
      [...set.keys()].filter((node) => set[node]).map((node) => graph.hashOf(node));
    const sorted = (some) => [...some].map(({ hash }) => hash).sort();
    for (const path of paths.filter((_, number) => number % 10 === 9)) {
      const [node] = graph.nodesOf([path.hash]);
      expect(hashesIn(graph.closureOf([node]))).toEqual(sorted(closureOf(path)));
      expect(hashesIn(graph.withReferrers([node]))).toEqual(
        sorted(paths.filter((each) => closureOf(each).has(path))),
      );
    }
    const waves = [...graph.referrersFirst(() => true)];
    const waveOf = ({ hash }) => waves.findIndex((wave) => wave.includes(graph.nodesOf([hash])[0]));
    expect(
      paths.filter((path) => path.references.some((each) => waveOf(each) <= waveOf(path))),
    ).toEqual([]);
  });
});

test("what lies beneath a cycle still comes after its referrers", async () => {
  const d = makePath("d", "");
  const c = makePath("c", "", { references: [d] });
  const a = makePath("a", "", { references: [c, makePath("b", "")] });
  const cache = (
    await plant(new MemoryDeployment(), [a, makePath("b", "", { references: [a] }), c, d])
  ).cache();
  await drain(pathCatalog(cache).scan());
  const waves = await PathGraph.load(cache, async (graph) =>
    Array.from(
      graph.referrersFirst(() => true),
      (wave) => Array.from(wave, (node) => graph.hashOf(node)).join(),
    ),
  );
  expect(waves.filter((wave) => [a, c, d].some(({ hash }) => hash === wave))).toEqual([
    a.hash,
    c.hash,
    d.hash,
  ]);
});

import { expect, test } from "vitest";
import { SCAN_BUDGET, searchPaths } from "../../../src/store/queries/search.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { plant } from "./plant.ts";

async function pagesOf(deployment, text, limit) {
  const pages = [];
  for (let next = undefined; next !== null; ) {
    const cache = deployment.cache();
    const page = await searchPaths(cache, { text, limit, after: next });
    pages.push({ paths: page.found.map(({ path }) => path), calls: cache.store.calls });
    next = page.next;
  }
  return pages;
}

const names = ["hello-2.12", "python3-3.11", "python3.11-Requests-2.31"];
const [hello, python, requests] = names.map((name) => makePath(name, ""));
const rejected = makePath("python-rejected", "");

test.each([
  ["", [hello, python, requests]],
  ["python", [python, requests]],
  [" REQUESTS  python ", [requests]],
  [hello.hash.slice(0, 4), [hello]],
  [hello.hash.slice(4, 12), []],
  [hello.hash, [hello]],
  [`${hello.storePath}/bin/hello\n`, [hello]],
  [hello.storePath.slice(0, 17), [hello]],
  [`/nix/store/${hello.hash.slice(4, 12)}`, []],
  [rejected.storePath, []],
  [".*", []],
])("searching for %j", async (text, expected) => {
  const deployment = await plant(new MemoryDeployment(), [hello, python, requests]);
  await plant(deployment, [rejected], { state: "rejected", reason: "bad", since: 0 });
  const pages = await pagesOf(deployment, text, 2);
  expect(pages.flatMap(({ paths }) => paths)).toEqual(expected.map(({ path }) => path).sort());
  expect(pages).toHaveLength(expected.length > 2 ? 2 : 1);
});

test("a page's work is bounded, and the pages together miss nothing", async () => {
  const paths = Array.from({ length: 4000 }, (_, n) =>
    makePath(n % 400 ? `hay${n}` : `needle${n}`, ""),
  );
  const needles = paths.map(({ path }) => path).filter((path) => path.includes("needle"));
  const deployment = await plant(new MemoryDeployment(), paths);

  const cold = await pagesOf(deployment, "needle", 100);
  expect(cold.flatMap((page) => page.paths)).toEqual(needles.sort());
  expect(Math.max(...cold.map(({ calls }) => calls))).toBeLessThan(SCAN_BUDGET.calls + 400);

  const warm = await pagesOf(deployment, "needle", 100);
  expect(warm).toEqual([{ paths: needles, calls: 1 + 4 + 4 }]);
});

import { expect, test, vi } from "vitest";
import { readPathTree } from "../../../src/store/content/path-content.ts";
import { diffTrees, kindOf } from "../../../src/store/queries/diff.ts";
import { subpathText } from "../../../src/store/queries/files.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { executable, makePath, symlink } from "../../support/paths.ts";

async function treesOf(...trees) {
  const deployment = new MemoryDeployment();
  const read = async (tree, n) =>
    readPathTree(deployment.cache(), await deployment.upload(makePath(`tree${n}`, tree)));
  return Promise.all(trees.map(read));
}

const lines = (before, after) =>
  Array.from(diffTrees(before, after), (each) => `${kindOf(each)} ${subpathText(each.subpath)}`);

test.each([
  ["nothing", { a: { b: "1" } }, { a: { b: "1" } }, []],
  ["content", { a: { b: "1", c: "2" } }, { a: { b: "1", c: "3" } }, ["changed a/c"]],
  ["a mode", { a: "1" }, { a: executable("1") }, ["changed a"]],
  ["a target", { a: symlink("x") }, { a: symlink("y") }, ["changed a"]],
  ["names", { a: "", c: "" }, { b: "", c: "", d: "" }, ["removed a", "added b", "added d"]],
  ["whole directories", { a: { b: "" } }, { c: { d: {} } }, ["removed a/b", "added c/d"]],
  ["a type", { a: "1" }, { a: { b: "" } }, ["changed a", "added a/b"]],
  ["the root", "1", "2", ["changed "]],
])("trees that differ in %s", async (_, before, after, expected) => {
  expect(lines(...(await treesOf(before, after)))).toEqual(expected);
});

test("equal subtrees are not entered", async () => {
  const same = { deep: { deeper: { file: "" } } };
  const [before, after] = await treesOf({ same, x: "1" }, { same, x: "2" });
  const entered = vi.spyOn(after.graph, "get");
  expect(lines(before, after)).toEqual(["changed x"]);
  expect(entered.mock.calls).toEqual([[after.root.digest]]);
});

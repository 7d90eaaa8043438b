import { expect, test } from "vitest";
import { listedIn, listedInArgument } from "../../src/cli/listing.ts";

const [A, B, DRV] = ["a-1", "b", "c.drv"].map((name) => `/nix/store/${"0".repeat(32)}-${name}`);
const json = JSON.stringify;

test.each([
  ["flakes on one line", `.#a\t.#"b c" ${A}#d`, [".#a", '.#"b c"', `${A}#d`]],
  ["a word beside a path", `${A} reslut`, [A, "reslut"]],
  ["NULs", `${A}\0${B}\0`, [A, B]],
  ["a tree", `${A}\n├───${B}\n│   └───${A} [...]\n+---${B}`, [A, B, A, B]],
  ["sizes and signatures", `${A}\t 1.2M\t3.0 MiB\tk-1:${"A".repeat(86)}==`, [A]],
  ["a coloured derivation", `\x1b[32m«derivation ${DRV}»\x1b[0m`, [`${DRV}^*`]],
  ["two runs' JSON", `${json([{ path: A }])}\n${json([B])}\n`, [A, B]],
  [
    "an output that has no path yet",
    json([{ drvPath: DRV, outputs: { out: null } }]),
    [`${DRV}^out`],
  ],
  ["a flake's archive", json({ path: A, inputs: { x: { path: B, inputs: {} } } }, null, 2), [A, B]],
  ["a map of infos", json({ [A]: { references: [B] } }), [A]],
])("a list may have %s", (_, text, expected) => {
  expect(listedIn(text)).toEqual(expected);
});

test("JSON that was cut short is refused", () => {
  expect(() => listedIn(`[{"drvPath":"${DRV}","outputs":{"out":"${A}"`)).toThrow("it is not JSON");
});

test("an argument is split only if Nix printed it", () => {
  expect([`${A}\n${B}`, `"${A}"`, "a b"].map(listedInArgument)).toEqual([[A, B], [A], ["a b"]]);
});

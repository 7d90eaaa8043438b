import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";

/** Public test data under other licences, kept outside the repository. */
export const VECTORS =
  process.env.NARTHEX_VECTORS ?? join(import.meta.dirname, "../../../shared/vectors");

export const vector = (path) => new Uint8Array(readFileSync(join(VECTORS, path)));
export const vectorText = (path) => readFileSync(join(VECTORS, path), "utf8");
export const vectorJson = (path) => JSON.parse(vectorText(path));

/** A test that skips, and says why, where the vectors are absent. */
export function vectorTest(name, body) {
  test(name, (context) => {
    context.skip(
      !existsSync(VECTORS),
      "the test vectors are not in ../shared/vectors, or where NARTHEX_VECTORS says",
    );
    return body(context);
  });
}

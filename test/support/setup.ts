// Runs before each test file.

import * as fc from "fast-check";
import { afterAll, expect } from "vitest";
import { cleanUp } from "./cleanup.ts";

fc.configureGlobal({ seed: Number(process.env.NARTHEX_SEED ?? 20261220) });

// Vitest's own comparison goes byte by byte, in JavaScript.
expect.addEqualityTesters([
  (a, b) =>
    a instanceof Uint8Array && a.constructor === b?.constructor
      ? Buffer.compare(a, b) === 0
      : undefined,
]);

afterAll(cleanUp);

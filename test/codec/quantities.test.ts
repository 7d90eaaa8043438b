import { expect, test } from "vitest";
import { formatSize } from "../../src/codec/quantities.ts";

test.each([
  [1023, "1023 B"],
  [1024, "1.0 KiB"],
  [1_048_524, "1023.9 KiB"],
  [1_048_525, "1.0 MiB"],
  [2 ** 30 - 1, "1.0 GiB"],
])("%i bytes are %s", (bytes, text) => {
  expect(formatSize(bytes)).toBe(text);
});

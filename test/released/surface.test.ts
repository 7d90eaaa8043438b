import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { surface } from "./surface.ts";

const FILE = join(import.meta.dirname, "../fixtures/surface.txt");

test("every released export, command, flag, setting and route is still there", async () => {
  const released = readFileSync(FILE, "utf8").split("\n").filter(Boolean);
  const present = await surface();
  if (process.env.NARTHEX_RELEASE) {
    for (const line of present) if (!released.includes(line)) appendFileSync(FILE, `${line}\n`);
  }
  expect(released).not.toEqual([]);
  expect(released.filter((line) => !present.includes(line))).toEqual([]);
});

import { expect, test } from "vitest";
import { GUARDS } from "./guards.ts";
import { loadSimulation } from "./load.ts";

const LOSS =
  /is missing|is lost|is dead|is corrupt|has lost|broke off|wrong hash|^damaged|^rejected/;

test.for(GUARDS)("$name is missed when it is switched off", async ({ edit, scenario }) => {
  const { simulateAll } = await loadSimulation(edit);
  await expect(simulateAll(400, scenario)).rejects.toThrow(LOSS);
});

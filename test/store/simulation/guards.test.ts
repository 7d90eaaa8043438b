import { describe, expect, test } from "vitest";
import { GUARDS } from "./guards.ts";
import { loadSimulation } from "./load.ts";

const SAFE_SCHEDULES = Number(process.env.NARTHEX_SCHEDULES ?? 200) / 40;

const LOSS =
  /is missing|is lost|is dead|is corrupt|has lost|broke off|wrong hash|^damaged|^rejected/;

const real = await loadSimulation();

describe.each(GUARDS)("$name", ({ edit, scenario }) => {
  test(
    "holds",
    () => expect(real.simulateAll(SAFE_SCHEDULES, scenario)).resolves.toBeUndefined(),
    180_000 + SAFE_SCHEDULES * 2000,
  );

  test("is missed when it is switched off", async () => {
    const { simulateAll } = await loadSimulation(edit);
    await expect(simulateAll(400, scenario)).rejects.toThrow(LOSS);
  });
});

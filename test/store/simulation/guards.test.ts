import { expect, test } from "vitest";
import { GUARDS } from "./guards.ts";
import { loadSimulation } from "./load.ts";

const SAFE_SCHEDULES = Number(process.env.NARTHEX_SCHEDULES ?? 200) / 40;

const real = await loadSimulation();

test.for(GUARDS)("$name holds", { timeout: 180_000 + SAFE_SCHEDULES * 2000 }, ({ scenario }) =>
  expect(real.simulateAll(SAFE_SCHEDULES, scenario)).resolves.toBeUndefined(),
);

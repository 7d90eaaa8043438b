import { expect, test } from "vitest";
import { loadSimulation } from "./load.ts";

const SCHEDULES = Number(process.env.NARTHEX_SCHEDULES ?? 200);

const { schedules, simulate, simulateAll } = await loadSimulation();

test(
  `nothing is lost and nothing is left over in ${SCHEDULES} schedules`,
  () => expect(simulateAll(SCHEDULES)).resolves.toBeUndefined(),
  180_000 + SCHEDULES * 2000,
);

test("a schedule repeats exactly", async () => {
  const replay = async () => {
    const [schedule] = await schedules(1);
    return [await simulate(...schedule), schedule[0].report().length];
  };
  expect(await replay()).toEqual(await replay());
});

// Test files share their modules, so a hook at the top of a helper would run for one file only.

const steps = [];

/** Runs `step` when the current test file ends, before the steps that were added earlier. */
export function afterFile(step) {
  steps.push(step);
}

export async function cleanUp() {
  const errors = [];
  while (steps.length > 0) await Promise.try(steps.pop()).catch((error) => errors.push(error));
  if (errors.length > 0) throw new AggregateError(errors, "cleaning up failed");
}

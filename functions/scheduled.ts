import { sealDerivedKeys } from "../src/config/rotation.ts";
import { runSchedule } from "../src/store/dispatch/cron.ts";
import { noteTick } from "../src/store/dispatch/ticks.ts";
import type { Env, Invocation, WorkerOptions } from "./env.ts";
import { wireJob } from "./wiring.ts";

export async function onScheduled(
  env: Env,
  invocation: Invocation,
  options: WorkerOptions,
): Promise<void> {
  const { store, format, caches } = await wireJob(env, invocation, options);
  await runSchedule(store, format);
  await sealDerivedKeys(caches);
  await noteTick(store);
}

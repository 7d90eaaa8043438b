import { setTimeout as sleep } from "node:timers/promises";

/** Repeats `check`, ever less often, until it returns something. */
export async function eventually(what, check, seconds = 120) {
  const deadline = Date.now() + seconds * 1000;
  for (let pause = 20; Date.now() < deadline; pause = Math.min(pause * 1.3, 500)) {
    const result = await check();
    if (result) return result;
    await sleep(pause);
  }
  throw new Error(`gave up waiting until ${what}`);
}

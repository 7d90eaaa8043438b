import { SECOND, systemClock } from "../../src/codec/clock.ts";

const { now, sleep } = systemClock;

/** A skipped wait still takes this part of its time, so that sleepers wake in their order. */
const REMAINDER = 1 / 50;

/**
 * The true time, but it jumps to the end of a long wait. It jumps for everyone, so protocols that
 * rely on a wait hold. Waits under a second are never skipped, since those poll for real work.
 */
export class SkippingClock {
  /** The longest wait that is skipped. */
  limit = 0;
  /** Latest last. From the true time `at`, the clock is `ahead` by so much. */
  jumps = [];

  now = () => now() + (this.jumps.at(-1)?.ahead ?? 0);

  sleep = async (milliseconds) => {
    if (milliseconds < SECOND || milliseconds > this.limit) return sleep(milliseconds);
    const end = this.now() + Math.ceil(milliseconds);
    await sleep(milliseconds * REMAINDER);
    if (end > this.now()) this.jumps.push({ at: now(), ahead: end - now() });
  };

  /** What it showed at a true time. */
  timeAt(trueTime) {
    return trueTime + (this.jumps.findLast(({ at }) => at <= trueTime)?.ahead ?? 0);
  }
}

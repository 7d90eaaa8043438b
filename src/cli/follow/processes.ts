import { uptime } from "node:os";
import { z } from "zod";
import { MINUTE, SECOND } from "../../codec/clock.ts";

/** Allows for a clock that is being set. */
const BOOT_TOLERANCE = MINUTE;

/** A pid means nothing after a reboot. */
export const ProcessSchema = z.object({ pid: z.int().positive(), bootedAt: z.number() });

export type KnownProcess = z.infer<typeof ProcessSchema>;

export function knownProcess(pid: number): KnownProcess {
  return { pid, bootedAt: Date.now() - uptime() * SECOND };
}

export function isRunning({ pid, bootedAt }: KnownProcess): boolean {
  if (Math.abs(bootedAt - knownProcess(pid).bootedAt) > BOOT_TOLERANCE) return false;
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

import { MINUTE } from "../../codec/clock.ts";

/** Cloudflare ends a queue or cron invocation after this long, so nothing it held lasts longer. */
export const INVOCATION_LIMIT = 15 * MINUTE;

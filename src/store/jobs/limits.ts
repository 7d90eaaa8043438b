import { MINUTE } from "../../codec/clock.ts";

/** Cloudflare ends a queue or cron invocation after this long, so nothing it held lasts longer. */
export const INVOCATION_LIMIT = 15 * MINUTE;

/** A deleter begins nothing this long after its notice or its closing of the gate, well before either lapses. */
export const DELETION_LIMIT = 10 * MINUTE;

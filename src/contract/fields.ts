import { z } from "zod";
import { SECOND } from "../codec/clock.ts";

export const Timestamp = z.iso.datetime();

export function timestamp(time: number): string;
export function timestamp(time: number | undefined): string | null;
export function timestamp(time: number | undefined): string | null {
  return time === undefined ? null : new Date(time).toISOString();
}

const CENTURY_SECONDS = 100 * 365 * 24 * 3600;

export const Seconds = z.number().min(0).max(CENTURY_SECONDS);

export function timeAfter(now: number, seconds: number | undefined): number | undefined {
  return seconds === undefined ? undefined : now + seconds * SECOND;
}

/** A flag in a query: present, `1` or `true`. */
export const Flag = z
  .enum(["", "1", "true", "0", "false"])
  .optional()
  .transform((text) => text !== undefined && text !== "0" && text !== "false");

/** The query of a paged list. `after` is the `next` of the page before. */
export const PageQuery = z.object({
  after: z.string().max(256).optional(),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
});

/** For a list that never changes, where a place is a count of what came before. */
export const OffsetQuery = PageQuery.extend({
  after: z.coerce.number().int().min(0).default(0),
  limit: PageQuery.shape.limit.unwrap().default(1000),
});

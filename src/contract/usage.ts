import { z } from "zod";
import { Count } from "./values.ts";

export const USAGE_DAYS = 30;

export const TrafficSchema = z.object({
  hits: Count.describe("Requests for a narinfo that the cache answered"),
  misses: Count.describe(
    "Requests for a narinfo that it could not answer, less those that Nix then uploaded",
  ),
  bytesServed: Count.describe("The bytes of the NAR files and patches that it sent"),
  bytesSaved: Count.default(0).describe("How much smaller those patches were than their NAR files"),
});

export type Traffic = z.infer<typeof TrafficSchema>;

export const UsageSchema = TrafficSchema.extend({
  days: z
    .array(TrafficSchema.extend({ date: z.iso.date() }))
    .describe(`Each of the last ${USAGE_DAYS} days in UTC, oldest first, up to today`),
});

export type Usage = z.infer<typeof UsageSchema>;

/** Why a push did not get through. The last is the server's own fault. */
export const REFUSAL_CAUSES = [
  "unauthenticated",
  "token-revoked",
  "token-expired",
  "forbidden",
  "invalid",
  "too-large",
  "conflict",
  "failed",
] as const;

export type RefusalCause = (typeof REFUSAL_CAUSES)[number];

/** Anybody can be refused for these, so they cause no write and raise no alarm. */
export const STRANGERS_CAUSES: readonly RefusalCause[] = ["unauthenticated", "token-revoked"];

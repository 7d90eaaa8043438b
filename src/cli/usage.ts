import type { NarthexClient, Usage } from "../client/index.ts";
import { formatCount, formatSize } from "../codec/quantities.ts";
import { USAGE_DAYS } from "../contract/usage.ts";
import { hasCode } from "../errors.ts";

/** Nothing from a server that is too old to count. */
export async function usageOf({ server }: NarthexClient): Promise<Usage | undefined> {
  try {
    return await server.usage();
  } catch (error) {
    if (hasCode(error, "not-found")) return undefined;
    throw error;
  }
}

/** A table of its own, with a row for each cache. */
export function usageRows(usage: Readonly<Record<string, Usage>>): string[][] {
  return [
    [`LAST ${USAGE_DAYS} DAYS`, "HITS", "MISSES", "HIT RATE", "SERVED", "SAVED BY PATCHES"],
    ...Object.entries(usage).map(([name, { hits, misses, bytesServed, bytesSaved = 0 }]) => [
      name,
      formatCount(hits),
      formatCount(misses),
      // Rounded down, so that 100% means no miss at all.
      hits + misses > 0 ? `${Math.floor((1000 * hits) / (hits + misses)) / 10}%` : "-",
      formatSize(bytesServed),
      formatSize(bytesSaved),
    ]),
  ];
}

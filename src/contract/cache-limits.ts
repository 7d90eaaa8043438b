import { z } from "zod";
import { formatSize } from "../codec/quantities.ts";
import { invalid, NarthexError, quote } from "../errors.ts";
import type { PathInfo } from "../nix/path-info.ts";
import type { StorePath } from "../nix/store-path.ts";
import { namePart } from "../nix/store-path.ts";
import { matches } from "./permissions.ts";
import { Count } from "./values.ts";

export const LimitsSchema = z.object({
  maxPathSize: Count.optional().describe("The largest NarSize that the cache takes"),
  deny: z.array(z.string()).readonly().describe("Patterns of the names that it refuses"),
  quota: Count.optional().describe("The most that its paths' compressed sizes may add up to"),
  maxSize: Count.optional().describe("Beyond this sum paths expire. No push is refused for it"),
});

export type Limits = z.infer<typeof LimitsSchema>;

/** Plain text matches any part of a name. With a `*`, the pattern must match all of it. */
export function matchesName(pattern: string, path: StorePath): boolean {
  return matches(pattern.includes("*") ? pattern : `*${pattern}*`, namePart(path));
}

export function parseNamePattern(text: string): string {
  if (/^[\w+.?=*-]{1,211}$/.test(text)) return text;
  throw invalid(`no path's name can match ${quote(text)}; the only wildcard is *`);
}

/** Why a cache with these limits refuses a path, whatever else it holds. */
export function refusalOf(
  { maxPathSize = Number.POSITIVE_INFINITY, deny }: Limits,
  { path, narSize }: Pick<PathInfo, "path" | "narSize">,
): NarthexError | undefined {
  const pattern = deny.find((each) => matchesName(each, path));
  if (pattern !== undefined)
    return new NarthexError(
      "forbidden",
      `${path} matches ${quote(pattern)}, which this cache denies`,
    );
  if (narSize <= maxPathSize) return undefined;
  const sizes = `has ${formatSize(narSize)}, and this cache's max_path_size is ${formatSize(maxPathSize)}`;
  return new NarthexError("too-large", `${path} ${sizes}`);
}

import { Command } from "commander";
import type { PackageSize } from "../../client/server.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { formatCount, formatSize, sumOf } from "../../codec/quantities.ts";
import type { Limits } from "../../contract/cache-limits.ts";
import type { Context } from "../context.ts";
import { wholeNumber } from "../input.ts";
import { table } from "../output.ts";

const SHOWN = 10;

interface CacheSize extends Omit<PackageSize, "name"> {
  readonly cache: string;
  readonly limits: Limits | undefined;
  readonly packages: readonly PackageSize[];
}

export function duCommand(context: Context): Command {
  return new Command("du")
    .description("show what takes the room, by cache and by package, against the limits")
    .argument("[cache]", "its name or its URL (default: --cache, or all that you may read)")
    .option(
      "--top <count>",
      `how many packages to show for each cache (default: ${SHOWN})`,
      wholeNumber(0, 1e6),
    )
    .action(async (named: string | undefined, { top = SHOWN }: { top?: number }) => {
      const target = context.targetNamed(named);
      const { server } = context.client(target);
      const isOne = (named ?? context.options().cache) !== undefined;
      const caches = isOne ? [await server.cache()] : (await server.caches()).caches;
      const sizes = await mapConcurrently(caches, async ({ name, limits }): Promise<CacheSize> => {
        const packages = await context.client({ ...target, cache: name }).server.packages();
        const [paths = 0, narBytes = 0, compressedBytes = 0] = (
          ["paths", "narBytes", "compressedBytes"] as const
        ).map((field) => sumOf(packages, (each) => each[field]));
        return { cache: name, paths, narBytes, compressedBytes, limits, packages };
      });
      sizes.sort((a, b) => b.compressedBytes - a.compressedBytes);
      context.output.result(sizes, () => describe(sizes, top));
    });
}

function describe(sizes: readonly CacheSize[], top: number): string[] {
  const figures = ({ paths, narBytes, compressedBytes }: Omit<PackageSize, "name">): string[] => [
    formatCount(paths),
    formatSize(narBytes),
    formatSize(compressedBytes),
  ];
  return table([
    ["", "PATHS", "NARS", "COMPRESSED", "LIMITS"],
    ...sizes.flatMap((size) => [
      [size.cache, ...figures(size), againstLimits(size)],
      ...size.packages.slice(0, top).map((each) => [`  ${each.name}`, ...figures(each)]),
      ...(size.packages.length > top
        ? [[`  and ${formatCount(size.packages.length - top)} more`]]
        : []),
    ]),
  ]);
}

function againstLimits({ compressedBytes, limits }: CacheSize): string {
  const share = (name: string, limit: number | undefined): string | undefined =>
    limit === undefined
      ? undefined
      : `${Math.round((100 * compressedBytes) / Math.max(limit, 1))}% of ${name} ${formatSize(limit)}`;
  const { quota, maxSize, maxPathSize, deny = [] } = limits ?? {};
  return (
    [
      share("quota", quota),
      share("max_size", maxSize),
      maxPathSize !== undefined && `paths up to ${formatSize(maxPathSize)}`,
      deny.length > 0 && `denies ${deny.join(" ")}`,
    ]
      .filter(Boolean)
      .join("; ") || "none"
  );
}

import { together } from "../../codec/concurrency.ts";
import { MAX_BASES } from "../../contract/limits.ts";
import { bestBases, lineOf } from "../../delta/lines.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Daemon, LocalPath } from "./daemon.ts";
import type { LocalStore } from "./local-store.ts";

/** Of one line. A store may have thousands of paths that are called `source`. */
const MAX_CANDIDATES = 200;

/**
 * For each path, those in the store that it is likeliest to be patched from, best first. `replaced`
 * are the paths whose place it takes, and their closures count before anything else.
 */
export async function chooseBases(
  { daemon }: LocalStore,
  wanted: readonly PathInfo[],
  replaced: readonly StorePath[],
): Promise<Map<StorePath, LocalPath[]>> {
  const [all, current] = await together(daemon.allPaths(), closureIn(daemon, replaced));
  const related = new Map(wanted.map(({ path }) => [lineOf(path), [] as StorePath[]]));
  for (const path of new Set([...current, ...all])) related.get(lineOf(path))?.push(path);
  const candidates = new Map(
    await Promise.all(
      Array.from(related, async ([line, some]) => {
        const paths = some.slice(0, MAX_CANDIDATES);
        const infos = (await Promise.all(paths.map((path) => daemon.info(path)))).flatMap(
          (info) => info ?? [],
        );
        return [line, infos.sort((a, b) => b.registeredAt - a.registeredAt)] as const;
      }),
    ),
  );
  return new Map(
    wanted.map((info) => {
      const local = candidates.get(lineOf(info.path)) ?? [];
      const best = bestBases(info, local);
      const twins = best.filter(({ narHash }) => equalHashes(narHash, info.narHash));
      const ordered = new Set([...twins, ...best.filter(({ path }) => current.has(path)), ...best]);
      return [info.path, [...ordered].slice(0, MAX_BASES)];
    }),
  );
}

async function closureIn(daemon: Daemon, roots: readonly StorePath[]): Promise<Set<StorePath>> {
  const closure = new Set<StorePath>();
  const visit = async (path: StorePath): Promise<void> => {
    if (closure.has(path)) return;
    closure.add(path);
    await Promise.all((await daemon.info(path))?.references.map(visit) ?? []);
  };
  await Promise.all(roots.map(visit));
  return closure;
}

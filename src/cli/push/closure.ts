import { plural } from "../../codec/quantities.ts";
import { invalid, notFound, quote } from "../../errors.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath, type StorePath } from "../../nix/store-path.ts";
import {
  archivedPaths,
  build,
  type EvalOptions,
  flakeArchive,
  Nix,
  NixError,
  ProcessBackend,
  pathInfo,
} from "../nix/index.ts";
import type { Output } from "../output.ts";
import { storePathAt } from "../store-paths.ts";
import { buildInputsOf, LOCAL } from "./derivers.ts";
import type { Source } from "./source.ts";

export interface Selection extends Pick<EvalOptions, "file" | "impure" | "store"> {
  readonly flakeInputs?: boolean | undefined;
  readonly printBuildLogs?: boolean | undefined;
  /** `false` for only the paths that are named. */
  readonly closure?: boolean | undefined;
  readonly buildClosure?: boolean | undefined;
}

export interface Closure {
  readonly infos: readonly PathInfo[];
  /** The derivations that the installables named. */
  readonly derivations: readonly StorePath[];
}

/** Store paths and links are taken as they are. Anything else is built first, as `nix copy` does. */
export async function closureOf(
  source: Source,
  installables: readonly string[],
  selection: Selection,
  output: Output,
): Promise<Closure> {
  const roots = new Set<StorePath>();
  const toBuild: string[] = [];
  for (const installable of installables) {
    // To Nix, that is the flake in the current directory; it is more likely an unset variable.
    if (installable === "") throw invalid(`${quote(installable)} is not an installable`);
    const isAttribute = selection.file !== undefined || installable.includes("#");
    const path = !isAttribute && storePathAt(installable, source.storeDir);
    if (path) roots.add(path);
    else toBuild.push(installable);
  }
  const { paths, derivations } = await buildAloud(toBuild, selection, output);
  for (const path of paths) roots.add(path);
  if (selection.buildClosure) {
    const named = (await infosOf(source, roots, false)).filter(({ path }) => !paths.includes(path));
    const derivers = named.flatMap(({ path, deriver }) =>
      path.endsWith(".drv") ? path : (deriver ?? []),
    );
    const inputs = await buildInputsOf(source, [...derivations, ...derivers]);
    for (const path of inputs.found) roots.add(path);
    if (inputs.found.length === 0 || inputs.lostDerivers.length > 0) {
      const lost = plural(inputs.lostDerivers.length || roots.size, "path");
      output.warn(`--build-closure: this store has no derivation for ${lost}`);
    }
  }
  return { infos: await infosOf(source, roots, selection.closure !== false), derivations };
}

async function infosOf(
  { nix, storeDir }: Source,
  roots: Iterable<StorePath>,
  recursive: boolean,
): Promise<readonly PathInfo[]> {
  const paths = Array.from(roots, (path) => absolutePath(path, storeDir));
  const { found, missing } = await nix.run(pathInfo(paths, { recursive, ...LOCAL }));
  if (missing[0]) throw notFound(`${absolutePath(missing[0], storeDir)} is not in the store`);
  return found;
}

/** The user sees what Nix says, as it says it. */
async function buildAloud(
  installables: readonly string[],
  { store, file, impure, flakeInputs, printBuildLogs }: Selection,
  output: Output,
): Promise<{ paths: StorePath[]; derivations: StorePath[] }> {
  const flakes = installables.filter((each) => file === undefined && !/\.drv[\^!]/.test(each));
  if (flakeInputs && flakes.length === 0) {
    throw invalid("--flake-inputs needs a flake reference, such as .#app");
  }
  if (installables.length === 0 && file === undefined) return { paths: [], derivations: [] };
  const isShown = output.isChatty || printBuildLogs;
  const nix = new Nix({ store }, new ProcessBackend({ sharesStderr: isShown }));
  try {
    const built = await nix.run(build(installables, { file, impure, printBuildLogs }));
    const paths = built.flatMap((each) => each.paths);
    const names = flakes.map((each) => each.replace(/[#^].*/s, "") || ".");
    for (const flake of new Set(flakeInputs ? names : [])) {
      paths.push(...archivedPaths(await nix.run(flakeArchive(flake, { impure }))));
    }
    return { paths, derivations: built.flatMap(({ derivation }) => derivation ?? []) };
  } catch (error) {
    if (error instanceof NixError && !isShown) error.message += `\n${error.stderr.trimEnd()}`;
    throw error;
  }
}

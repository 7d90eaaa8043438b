import { mapConcurrently } from "../../codec/concurrency.ts";
import { invalid, NarthexError } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import {
  archivedPaths,
  type BuildOptions,
  type BuildResult,
  build,
  type EvalOptions,
  flakeArchive,
  Nix,
  NixError,
  ProcessBackend,
} from "../nix/index.ts";
import type { Output } from "../output.ts";

export interface Building extends Pick<EvalOptions, "file" | "impure" | "store"> {
  readonly flakeInputs?: boolean | undefined;
  readonly printBuildLogs?: boolean | undefined;
}

export interface Built {
  readonly paths: StorePath[];
  readonly derivations: StorePath[];
  /** By installable. */
  readonly failures: ReadonlyMap<string, NarthexError>;
}

/** So that a build which has failed is not run again. */
const NO_BUILDS = { settings: { "max-jobs": 0, builders: "" } };

/** Evaluations at once, each of which may take gigabytes. */
const EVALUATIONS = 2;

/** The user sees what Nix says, as it says it. One installable that fails stops no other. */
export async function buildAloud(
  installables: readonly string[],
  { store, file, impure, flakeInputs, printBuildLogs }: Building,
  output: Output,
): Promise<Built> {
  const isFlake = (each: string): boolean => file === undefined && !/\.drv\^/.test(each);
  if (flakeInputs && !installables.some(isFlake)) {
    throw invalid("--flake-inputs needs a flake reference, such as .#app");
  }
  const isShown = output.isChatty || printBuildLogs;
  const aloud = new Nix({ store }, new ProcessBackend({ sharesStderr: isShown }));
  const quiet = new Nix({ store });
  const failures = new Map<string, NarthexError>();
  /** Throws unless the fault may be one installable's. */
  const explained = (error: unknown): NarthexError => {
    const wasStopped = error instanceof NixError && typeof error.status === "string";
    if (!(error instanceof NarthexError) || wasStopped) throw error;
    if (error instanceof NixError && !isShown) error.message += `\n${error.stderr.trimEnd()}`;
    return error;
  };
  const together = (list: readonly string[]): Promise<BuildResult[] | NarthexError> =>
    aloud
      .run(build(list, { file, impure, printBuildLogs, keepGoing: list.length > 1 }))
      .catch(explained);
  const apart = async (options: BuildOptions, cause?: NarthexError): Promise<BuildResult[]> => {
    const attempt = (each: string): Promise<BuildResult[]> =>
      quiet.run(build([each], { file, impure, ...options })).catch((error) => {
        failures.set(each, cause ?? explained(error));
        return [];
      });
    return (await mapConcurrently(sound(), attempt, EVALUATIONS)).flat();
  };
  const sound = (): string[] => installables.filter((each) => !failures.has(each));

  let built = await together(installables);
  if (built instanceof NarthexError && installables.length > 1) {
    // Nix builds nothing unless everything evaluates, and prints no result unless everything is built.
    await apart({ dryRun: true });
    if (failures.size > 0) built = sound().length > 0 ? await together(sound()) : [];
    if (built instanceof NarthexError) built = await apart(NO_BUILDS, built);
  }
  if (built instanceof NarthexError) {
    if (installables[0] === undefined) throw built;
    failures.set(installables[0], built);
    built = [];
  }

  const paths = built.flatMap((each) => each.paths);
  const flakes = sound()
    .filter(isFlake)
    .map((each) => each.replace(/[#^].*/s, "") || ".");
  for (const flake of new Set(flakeInputs ? flakes : [])) {
    await aloud.run(flakeArchive(flake, { impure })).then(
      (archive) => paths.push(...archivedPaths(archive)),
      (error) => failures.set(flake, explained(error)),
    );
  }
  return { paths, derivations: built.flatMap(({ derivation }) => derivation ?? []), failures };
}

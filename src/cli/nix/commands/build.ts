import { z } from "zod";
import type { StorePath } from "../../../nix/store-path.ts";
import { type Command, readJson, storePathJson } from "../command.ts";
import { isDerivationFile, namesNothing, spell } from "../installables.ts";
import { type EvalOptions, evalFlags, flag } from "../options.ts";

export interface BuildOptions extends EvalOptions {
  /** Where to link the results. By default there is no link. */
  readonly outLink?: string | undefined;
  readonly dryRun?: boolean | undefined;
  readonly keepGoing?: boolean | undefined;
  readonly printBuildLogs?: boolean | undefined;
}

export interface BuildResult {
  /** Absent for an installable that was a plain store path. */
  readonly derivation?: StorePath;
  /** By name. A dry run leaves out those whose paths are not known yet. */
  readonly outputs: Readonly<Record<string, StorePath>>;
  /** The outputs, or the plain store path. */
  readonly paths: readonly StorePath[];
}

const resultsSchema = z.array(
  z.union([
    storePathJson,
    z.object({ path: storePathJson }).transform(({ path }) => path),
    z.object({ drvPath: storePathJson, outputs: z.record(z.string(), storePathJson.nullable()) }),
  ]),
);

/** `nix build`. Of a `.drv` file it builds every output. */
export function build(
  installables: readonly string[],
  options: BuildOptions = {},
): Command<BuildResult[]> {
  const flags = [
    "--json",
    ...(options.outLink === undefined ? ["--no-link"] : ["--out-link", options.outLink]),
    ...flag("--dry-run", options.dryRun),
    ...flag("--keep-going", options.keepGoing),
    ...flag("--print-build-logs", options.printBuildLogs),
    ...evalFlags(options),
  ];
  return {
    options,
    plan(version) {
      if (namesNothing(installables, options)) return [];
      const operands = installables.map((installable) =>
        spell(isDerivationFile(installable) ? `${installable}^*` : installable, version),
      );
      // One run, however long: Nix schedules the builds together and numbers the links.
      return [{ subcommand: ["build"], flags, operands }];
    },
    read: (outputs) =>
      outputs
        .flatMap((output) => readJson(resultsSchema, output))
        .map(toResult)
        .map((result) => onlyNamed(result, installables)),
  };
}

/** Old Nix gives every output of a `.drv` file, whichever were asked for. */
function onlyNamed(result: BuildResult, installables: readonly string[]): BuildResult {
  const names = installables.flatMap((each) => {
    const [file = "", outputs = "*"] = each.split("^");
    return file.endsWith(`/${result.derivation}`) ? outputs.split(",") : [];
  });
  const isAll = names.length === 0 || names.includes("*") || !installables.every(isOfStore);
  if (isAll) return result;
  const kept = Object.entries(result.outputs).filter(([name]) => names.includes(name));
  return { ...result, outputs: Object.fromEntries(kept), paths: kept.map(([, path]) => path) };
}

/** An attribute may stand for the same derivation, and for other outputs. */
function isOfStore(installable: string): boolean {
  return isDerivationFile(installable.replace(/\^.*/, ""));
}

function toResult(json: z.infer<typeof resultsSchema>[number]): BuildResult {
  if (typeof json === "string") return { outputs: {}, paths: [json] };
  const known = Object.entries(json.outputs).flatMap(([name, path]) =>
    path ? [[name, path] as const] : [],
  );
  return {
    derivation: json.drvPath,
    outputs: Object.fromEntries(known),
    paths: known.map(([, path]) => path),
  };
}

import { isStorePath } from "../../nix/store-path.ts";
import type { Invocation } from "./command.ts";
import { type EvalOptions, evalFlags } from "./options.ts";
import { type NixVersion, supports } from "./version.ts";

/** Keeps a command line well below the smallest limit among Nix's platforms, 256 KiB. */
const OPERANDS_PER_RUN = 500;

export function isDerivationFile(installable: string): boolean {
  const name = installable.slice(installable.lastIndexOf("/") + 1);
  return installable.startsWith("/") && name.endsWith(".drv") && isStorePath(name);
}

/** Spells `x.drv^out` as this version does. An old one has a word only for all the outputs. */
export function spell(installable: string, version: NixVersion): string {
  const bare = installable.replace(/\^[^/]*$/, "");
  return isDerivationFile(bare) && !supports(version, "caretOutputs") ? bare : installable;
}

/** Given no installable, Nix would take the flake in the current directory. */
export function namesNothing(installables: readonly string[], options: EvalOptions): boolean {
  return installables.length === 0 && options.file === undefined && options.expr === undefined;
}

/** Runs a command over any number of installables. */
export function overInstallables(
  invocation: Invocation,
  installables: readonly string[],
  options: EvalOptions,
  version: NixVersion,
): Invocation[] {
  if (namesNothing(installables, options)) return [];
  const flags = [...invocation.flags, ...evalFlags(options)];
  const operands = installables.map((installable) => spell(installable, version));
  const runs = Math.max(Math.ceil(operands.length / OPERANDS_PER_RUN), 1);
  return Array.from({ length: runs }, (_, run) => ({
    ...invocation,
    flags,
    operands: operands.slice(run * OPERANDS_PER_RUN, (run + 1) * OPERANDS_PER_RUN),
  }));
}

/** Likewise, for a command on store paths, to which `x.drv` must mean that file on any version. */
export function overStorePaths(
  invocation: Invocation,
  installables: readonly string[],
  options: EvalOptions,
  version: NixVersion,
): Invocation[] {
  const files = installables.filter(isDerivationFile);
  if (files.length === 0 || supports(version, "caretOutputs")) {
    return overInstallables(invocation, installables, options, version);
  }
  const others = installables.filter((installable) => !isDerivationFile(installable));
  const onFiles = { ...invocation, flags: [...invocation.flags, "--derivation"] };
  return [
    ...overInstallables(onFiles, files, options, version),
    ...overInstallables(invocation, others, options, version),
  ];
}

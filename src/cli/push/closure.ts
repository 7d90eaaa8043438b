import { existsSync } from "node:fs";
import { plural } from "../../codec/quantities.ts";
import { invalid, type NarthexError, notFound, quote } from "../../errors.ts";
import { isDerivationPath } from "../../nix/derivation/derivation.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath, isStorePath, type StoreDir, type StorePath } from "../../nix/store-path.ts";
import { type AnyPathInfos, anyPathInfo, NixError } from "../nix/index.ts";
import type { Output } from "../output.ts";
import { storePathAt } from "../store-paths.ts";
import { type Building, buildAloud } from "./building.ts";
import { buildInputsOf, LOCAL } from "./derivers.ts";
import type { Source } from "./source.ts";

export interface Selection extends Building {
  /** `false` for only the paths that are named. */
  readonly closure?: boolean | undefined;
  readonly buildClosure?: boolean | undefined;
}

export interface Closure {
  readonly infos: readonly PathInfo[];
  /** Those of `infos` that no cache takes, and why. */
  readonly unsupported: ReadonlyMap<StorePath, string>;
  /** The installables that stand for no path here. */
  readonly failures: ReadonlyMap<string, NarthexError>;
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
  const { storeDir } = source;
  const roots = new Set<StorePath>();
  const toBuild = new Set<string>();
  const failures = new Map<string, NarthexError>();
  for (const installable of installables) {
    const isAttribute = selection.file !== undefined || installable.includes("#");
    // To Nix, that is the flake in the current directory; it is more likely an unset variable.
    if (installable === "") failures.set(quote(""), invalid(`${quote("")} is not an installable`));
    else if (isAttribute) toBuild.add(installable);
    else {
      const path = storePathNamed(installable, storeDir);
      if (path) roots.add(path);
      else toBuild.add(outputsNamed(installable, storeDir) ?? installable);
    }
  }
  // With --file, no installable stands for the whole file.
  const isIdle = toBuild.size === 0 && failures.size > 0;
  const built = await buildAloud([...toBuild], isIdle ? {} : selection, output);
  const { paths, derivations } = built;
  for (const [installable, error] of built.failures) failures.set(installable, error);
  for (const path of paths) roots.add(path);
  if (selection.buildClosure) {
    const { found } = await infosOf(source, [...roots], false);
    const named = found.filter(({ path }) => !paths.includes(path));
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
  const { found, missing, unsupported } = await infosOf(
    source,
    [...roots],
    selection.closure !== false,
  );
  for (const path of missing.map((each) => absolutePath(each, storeDir))) {
    failures.set(path, notFound(`${path} is not in the store`));
  }
  return { infos: found, derivations, unsupported, failures };
}

/** Nix's newer JSON has base names. */
function storePathNamed(place: string, storeDir: StoreDir): StorePath | undefined {
  return isStorePath(place) && !existsSync(place) ? place : storePathAt(place, storeDir);
}

/** nix-instantiate prints `x.drv!dev`, where `nix build` takes `x.drv^dev`. */
function outputsNamed(installable: string, storeDir: StoreDir): string | undefined {
  const [, place, outputs] = /^(.+)[!^]([^!^/]+)$/s.exec(installable) ?? [];
  const path = place && storePathNamed(place, storeDir);
  return path && isDerivationPath(path) ? `${absolutePath(path, storeDir)}^${outputs}` : undefined;
}

async function infosOf(
  source: Source,
  roots: readonly StorePath[],
  recursive: boolean,
): Promise<AnyPathInfos> {
  const paths = roots.map((path) => absolutePath(path, source.storeDir));
  try {
    return await source.nix.run(anyPathInfo(paths, { recursive, ...LOCAL }));
  } catch (error) {
    // Asked for closures, Nix fails at the first path that it lacks.
    if (!recursive || !(error instanceof NixError)) throw error;
    const { found, missing } = await infosOf(source, roots, false);
    if (missing.length === 0) throw error;
    const rest = await infosOf(
      source,
      found.map(({ path }) => path),
      true,
    );
    return { ...rest, missing: [...missing, ...rest.missing] };
  }
}

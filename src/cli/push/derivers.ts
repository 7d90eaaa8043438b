import { mapConcurrently } from "../../codec/concurrency.ts";
import { hasCode } from "../../errors.ts";
import type { Derivation } from "../../nix/derivation/derivation.ts";
import type { Realisation } from "../../nix/realisation.ts";
import { absolutePath, type StorePath } from "../../nix/store-path.ts";
import { anyPathInfo, NixError, realisations, showDerivations } from "../nix/index.ts";
import type { Source } from "./source.ts";

/** Otherwise Nix asks every substituter about all that is not here. */
export const LOCAL = { settings: { substitute: false, substituters: "" } };

/** Those of some paths that the store has. */
async function present(
  { nix, storeDir }: Source,
  paths: Iterable<StorePath>,
): Promise<StorePath[]> {
  const names = Array.from(new Set(paths), (path) => absolutePath(path, storeDir));
  return (await nix.run(anyPathInfo(names, LOCAL))).found.map(({ path }) => path);
}

/** Those of some derivations that the store has, and all that they depend on. */
export async function derivationsUnder(
  source: Source,
  paths: readonly StorePath[],
): Promise<Map<StorePath, Derivation>> {
  const names = (await present(source, paths)).map((path) => absolutePath(path, source.storeDir));
  return source.nix.run(showDerivations(names, { recursive: true }));
}

export async function realisationsOf(
  { nix, storeDir }: Source,
  derivations: ReadonlyMap<StorePath, Derivation>,
): Promise<Realisation[]> {
  const unaddressed = [...derivations].filter(([, { outputs }]) =>
    [...outputs.values()].some(({ kind }) => kind === "floating" || kind === "deferred"),
  );
  const known = await mapConcurrently(unaddressed, ([path]) =>
    nix
      .run(realisations([`${absolutePath(path, storeDir)}^*`], LOCAL))
      .catch((error) => unlessAbsent(error, [])),
  );
  return known.flat();
}

/** The derivations, and every output of theirs and of their inputs that the store has. */
export async function buildInputsOf(
  source: Source,
  derivers: readonly StorePath[],
): Promise<{ found: StorePath[]; lostDerivers: StorePath[] }> {
  const derivations = await derivationsUnder(source, derivers);
  const known = [...derivations.values()].flatMap(({ outputs }) =>
    [...outputs.values()].flatMap((output) => ("path" in output ? output.path : [])),
  );
  const realised = (await realisationsOf(source, derivations)).map(({ outPath }) => outPath);
  return {
    found: [...derivations.keys(), ...(await present(source, [...known, ...realised]))],
    lostDerivers: derivers.filter((path) => !derivations.has(path)),
  };
}

export function unlessAbsent<T>(error: unknown, instead: T): T {
  if (error instanceof NixError && hasCode(error, "not-found")) return instead;
  throw error;
}

import type { NarthexClient } from "../../client/client.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
import { invalid, quote } from "../../errors.ts";
import { isDerivationPath } from "../../nix/derivation/derivation.ts";
import { parseAbsolutePath } from "../../nix/store-path.ts";
import type { BuildResult } from "../nix/commands/build.ts";
import { build } from "../nix/commands/build.ts";
import type { CommonOptions, EvalOptions } from "../nix/options.ts";
import { storePathAt } from "../store-paths.ts";
import type { LocalStore } from "./local-store.ts";
import type { PullTarget } from "./plan.ts";

export interface Naming extends Pick<EvalOptions, "file" | "impure"> {
  readonly pin?: readonly string[] | undefined;
}

/** Store paths, links to them and pins are taken as they are. Anything else is evaluated, and not built. */
export async function targetsOf(
  client: NarthexClient,
  store: LocalStore,
  installables: readonly string[],
  { pin: pins = [], file, impure }: Naming,
): Promise<PullTarget[]> {
  const targets: PullTarget[] = [];
  const toEvaluate: string[] = [];
  for (const installable of installables) {
    // To Nix, that is the flake in the current directory; it is more likely an unset variable.
    if (installable === "") throw invalid(`${quote(installable)} is not an installable`);
    const [, place = "", outputs = "*"] = /^(.*?)(?:[!^]([^!^/]+))?$/s.exec(installable) ?? [];
    const path = file === undefined && !place.includes("#") && storePathAt(place, store.storeDir);
    if (!path) toEvaluate.push(installable);
    else if (!isDerivationPath(path)) targets.push(path);
    else
      targets.push({ derivation: path, outputs: outputs === "*" ? undefined : outputs.split(",") });
  }
  const pinned = mapConcurrently(pins, async (name) =>
    parseAbsolutePath((await client.retention.getPin(name)).path, store.storeDir),
  );
  const [fromPins, evaluated] = await together(
    pinned,
    evaluateAll(store, toEvaluate, { file, impure }),
  );
  return [...targets, ...fromPins, ...evaluated];
}

async function evaluateAll(
  { nix, daemon }: LocalStore,
  installables: readonly string[],
  options: EvalOptions,
): Promise<PullTarget[]> {
  const dryRun = (settings?: CommonOptions["settings"]): Promise<BuildResult[]> =>
    nix.run(build(installables, { ...options, dryRun: true, settings }));
  // Two Nixes that set up one new store at once can wait for each other for ever.
  if (installables.length > 0 || options.file !== undefined) await daemon.ready();
  // With substituters, Nix would ask for every narinfo itself. Only an evaluation that builds needs them.
  const results = await dryRun({ substitute: false, "allow-import-from-derivation": false }).catch(
    () => dryRun(),
  );
  return results.flatMap(({ derivation, outputs, paths }): readonly PullTarget[] => {
    const names = Object.keys(outputs);
    return derivation ? [{ derivation, outputs: names.length > 0 ? names : undefined }] : paths;
  });
}

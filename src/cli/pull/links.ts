import type { StorePath } from "../../nix/store-path.ts";
import { absolutePath } from "../../nix/store-path.ts";
import { flag } from "../nix/options.ts";
import { storePathAt } from "../store-paths.ts";
import type { LocalStore } from "./local-store.ts";

export interface Links {
  readonly outLink?: string | undefined;
  readonly profile?: string | undefined;
}

/** What the links point at now. */
export function replacedBy({ storeDir }: LocalStore, { outLink, profile }: Links): StorePath[] {
  return [profile, outLink].flatMap((link) => (link && storePathAt(link, storeDir)) || []);
}

/** Nix makes them, so that they are roots of its collector. The store must have the paths. */
export async function setLinks(
  { nix, storeDir }: LocalStore,
  paths: readonly StorePath[],
  { outLink, profile }: Links,
): Promise<void> {
  const flags = [
    ...(outLink === undefined ? ["--no-link"] : ["--out-link", outLink]),
    ...flag("--profile", profile),
  ];
  const operands = paths.map((path) => absolutePath(path, storeDir));
  await nix.run({
    options: { settings: { substitute: false } },
    plan: () => [{ subcommand: ["build"], flags, operands }],
    read: () => undefined,
  });
}

import { join, resolve } from "node:path";
import type { NixConfig } from "./commands/config.ts";

export function storeUriIn({ settings }: NixConfig): string {
  return String(settings.store ?? "auto");
}

/** The folder that holds a store's paths, which for a chroot store is not its store directory. */
export function folderOf(uri: string, storeDir: string): string | undefined {
  const [base = "", query] = uri.split("?");
  const parameters = new URLSearchParams(query);
  const path = /^(?:local:\/\/)?(\.{0,2}\/.*)/s.exec(base)?.[1];
  if (!path && !/^(auto|daemon|local|local:\/\/|unix:.*|)$/.test(base)) return undefined;
  return resolve(parameters.get("real") ?? join(parameters.get("root") ?? path ?? "/", storeDir));
}

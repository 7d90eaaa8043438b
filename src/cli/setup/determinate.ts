import { basename } from "node:path";
import { Configuration } from "./configuration.ts";

// Determinate Nix writes the system's nix.conf and its netrc afresh, so an edit there does not last.

/** Where it takes settings from, if it is installed. */
export function customNixConf(): string | undefined {
  return Configuration.ofSystem().files.find(isCustomNixConf);
}

export function isCustomNixConf(file: string): boolean {
  return basename(file) === "nix.custom.conf";
}

export function isDeterminateNetrc(file: string): boolean {
  return file.endsWith("/var/determinate/netrc");
}

export function adviceOnListing(netrc: string): string {
  return (
    `list ${netrc} under authentication.additionalNetrcSources in /etc/determinate/config.json, ` +
    "and restart the daemon. Every user of this machine may then be able to read the token"
  );
}

import { resolve } from "node:path";
import { NixError } from "../nix/index.ts";
import { Configuration, IN_ENVIRONMENT, placeOf } from "./configuration.ts";
import { isSubstituterFor } from "./nix-conf.ts";

export interface Intent {
  readonly url: string;
  readonly publicKey: string | null;
  readonly netrcFile: string | undefined;
}

export interface Obstacle {
  readonly message: string;
  /** Whether the files are right, and only this shell overrules them. */
  readonly isPassing: boolean;
}

/** Asks Nix whether what was written to a nix.conf has taken effect, and says why not. */
export async function obstaclesTo(intent: Intent, nixConf: string): Promise<Obstacle[]> {
  const { url, publicKey, netrcFile } = intent;
  const configuration = Configuration.around(nixConf);
  // Any other failure means that Nix is not installed yet, which is fine.
  const shown = await configuration.askNix().catch((error) => {
    return error instanceof NixError ? error : undefined;
  });
  if (!shown) return [];
  if (shown instanceof NixError) {
    return [{ message: `Nix refuses its configuration (${shown.message})`, isPassing: false }];
  }
  const hasTaken = {
    substituters: shown.substituters.some((each) => isSubstituterFor(url, each)),
    substitute: shown.substitute,
    "trusted-public-keys": !publicKey || shown.trustedPublicKeys.includes(publicKey),
    "netrc-file": !netrcFile || resolve(shown.netrcFile) === netrcFile,
  };
  return Object.entries(hasTaken).flatMap(([name, isWell]) => {
    if (isWell) return [];
    const setter = configuration.setter(name);
    const isCulprit =
      setter && (name === "substitute" || configuration.comesAfter(setter, nixConf));
    const message = isCulprit
      ? `${placeOf(setter)} ${name === "substitute" ? "turns off" : "overrules"} \`${name}\``
      : `Nix does not take \`${name}\` from ${nixConf}`;
    return [{ message, isPassing: setter?.source === IN_ENVIRONMENT }];
  });
}

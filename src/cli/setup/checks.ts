import { NarthexError } from "../../errors.ts";
import type { Configuration } from "./configuration.ts";
import { isSubstituterFor } from "./nix-conf.ts";

/** What one of `doctor`'s checks throws. */
export function problem(message: string): NarthexError {
  return new NarthexError("misconfigured", message);
}

/** Whether a daemon with these settings takes the substituter from a user whom it does not trust. */
export function daemonAllows(system: Configuration, url: string): boolean {
  return ["substituters", "trusted-substituters"]
    .flatMap((name) => system.words(name))
    .some((each) => isSubstituterFor(url, each));
}

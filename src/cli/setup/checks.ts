import { NarthexError } from "../../errors.ts";
import { isSubstituterFor, settingIn } from "./nix-conf.ts";

/** What one of `doctor`'s checks throws. */
export function problem(message: string): NarthexError {
  return new NarthexError("misconfigured", message);
}

/** Whether a daemon with this nix.conf takes the substituter from a user whom it does not trust. */
export function daemonAllows(conf: string, url: string): boolean {
  return ["substituters", "trusted-substituters"]
    .flatMap((name) => settingIn(conf, name))
    .some((each) => isSubstituterFor(url, each));
}

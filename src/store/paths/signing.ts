import { fingerprint, type PathInfo } from "../../nix/path-info.ts";
import type { Cache } from "../cache.ts";

/** The info with the cache's current signature beside those that it has. */
export function signedInfo({ settings }: Cache, info: PathInfo): PathInfo {
  const ours = settings.signingKey?.sign(fingerprint(info, settings.storeDir));
  return { ...info, signatures: [...new Set(ours ? [...info.signatures, ours] : info.signatures)] };
}

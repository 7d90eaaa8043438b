import { NarthexError } from "../../errors.ts";
import { signatureParts } from "../../nix/keys.ts";
import { fingerprint, isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";

/** The info with the cache's current signature beside those that it has. */
export function signedInfo({ settings }: Cache, info: PathInfo): PathInfo {
  const ours = settings.signingKey?.sign(fingerprint(info, settings.storeDir));
  return { ...info, signatures: [...new Set(ours ? [...info.signatures, ours] : info.signatures)] };
}

/**
 * The record with the cache's signature, if it deserves that, and otherwise without. Where only a
 * content address admits a path, its NarHash is anybody's claim until ingestion has checked it.
 */
export function vouchedFor(cache: Cache, record: PathRecord): PathRecord {
  const { signingKey, trustedUploaders, storeDir } = cache.settings;
  const { info, status } = record;
  const isClaim =
    info.ca &&
    status.state !== "ingested" &&
    trustedUploaders.length > 0 &&
    !isSignedBy(info, trustedUploaders, storeDir);
  const signedBy = signingKey?.publicKey.toString();
  if (!isClaim)
    return record.signedBy === signedBy
      ? record
      : { ...record, info: signedInfo(cache, info), signedBy };
  // Format 1 signed these.
  const signatures = info.signatures.filter(
    (each) => !record.signedBy?.startsWith(`${signatureParts(each).name}:`),
  );
  return { ...record, info: { ...info, signatures }, signedBy: undefined };
}

export const MAX_SIGNATURES = 64;

/** With a key name of over 400 characters. */
const MAX_SIGNATURE_LENGTH = 512;

export function checkSignatures(signatures: readonly string[]): void {
  if (signatures.length > MAX_SIGNATURES) {
    throw new NarthexError("too-large", `a path has at most ${MAX_SIGNATURES} signatures`);
  }
  if (signatures.some(({ length }) => length > MAX_SIGNATURE_LENGTH)) {
    throw new NarthexError(
      "too-large",
      `a signature has at most ${MAX_SIGNATURE_LENGTH} characters`,
    );
  }
}

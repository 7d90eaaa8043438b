import { NarthexError } from "../../errors.ts";
import type { Signature } from "../../nix/keys.ts";
import { signatureParts } from "../../nix/keys.ts";
import { fingerprint, isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { signersOf, signingKeysOf } from "../settings.ts";

/** These signatures of a message, and the cache's own. */
export function withOwnSignatures(
  { settings }: Cache,
  message: string,
  signatures: readonly Signature[],
): Signature[] {
  const ours = signingKeysOf(settings).map((key) => key.sign(message));
  return [...new Set([...signatures, ...ours])];
}

export function signedInfo(cache: Cache, info: PathInfo): PathInfo {
  const message = fingerprint(info, cache.settings.storeDir);
  return { ...info, signatures: withOwnSignatures(cache, message, info.signatures) };
}

/**
 * The record with the cache's signature, if it deserves that, and otherwise without. Where only a
 * content address admits a path, its NarHash is anybody's claim until ingestion has checked it.
 */
export function vouchedFor(cache: Cache, record: PathRecord): PathRecord {
  const { trustedUploaders, storeDir } = cache.settings;
  const { info, status } = record;
  const isClaim =
    info.ca &&
    status.state !== "ingested" &&
    trustedUploaders.length > 0 &&
    !isSignedBy(info, trustedUploaders, storeDir);
  const signedBy = signersOf(cache.settings) || undefined;
  if (!isClaim)
    return record.signedBy === signedBy
      ? record
      : { ...record, info: signedInfo(cache, info), signedBy };
  // Format 1 signed these.
  const signatures = info.signatures.filter(
    (each) => !` ${record.signedBy}`.includes(` ${signatureParts(each).name}:`),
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

import type { Permission } from "../contract/permissions.ts";
import type { Identity } from "./identity.ts";

/** What Cloudflare's edge found of the client's certificate: `request.cf.tlsClientAuth`. */
export interface TlsClientAuth {
  readonly certPresented?: string;
  readonly certVerified?: string;
  readonly certRevoked?: string;
  readonly certFingerprintSHA256?: string;
  readonly certSubjectDN?: string;
  readonly certIssuerDN?: string;
}

export type CertificateRule = { readonly permissions: readonly Permission[] } & (
  | { readonly fingerprint: string }
  | { readonly subject: string; readonly issuer: string }
);

/** Accepts the forms that tools print: either case, with or without colons. */
export function normaliseFingerprint(text: string): string {
  return text.trim().replaceAll(":", "").toLowerCase();
}

/** The identity of a certificate that the edge verified and a rule names, or why there is none. */
export function identifyCertificate(
  tls: TlsClientAuth | undefined,
  rules: readonly CertificateRule[],
): Identity | string {
  if (tls?.certPresented !== "1") return "none was presented";
  if (tls.certVerified !== "SUCCESS") return "the one presented could not be verified";
  if (tls.certRevoked !== "0") return "the one presented is revoked";
  const fingerprint = normaliseFingerprint(tls.certFingerprintSHA256 ?? "");
  const matching = rules.filter((rule) =>
    "fingerprint" in rule
      ? rule.fingerprint === fingerprint
      : rule.subject === tls.certSubjectDN && rule.issuer === tls.certIssuerDN,
  );
  if (matching.length === 0) return "the one presented is not known here";
  const permissions = matching.flatMap((rule) => rule.permissions);
  return { kind: "certificate", name: tls.certSubjectDN || fingerprint, permissions };
}

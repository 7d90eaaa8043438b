import { readFileSync } from "node:fs";
import type { SecureContext } from "node:tls";
import { messageOf, NarthexError } from "../../errors.ts";
import { readIfPresent } from "../files.ts";

let trusted: SecureContext | undefined;

/** The certificates that Nix is told to trust, as files of PEM. Without any, Node's own apply. */
function trustedBundles(): string[] | undefined {
  const { env } = process;
  const variable = ["NIX_SSL_CERT_FILE", "SSL_CERT_FILE"].find((name) => env[name]);
  if (!variable) return undefined;
  try {
    const bundle = readFileSync(env[variable] ?? "", "utf8");
    if (!bundle.includes("-----BEGIN ")) throw new Error("it holds no certificate in PEM form");
    const extra = env.NODE_EXTRA_CA_CERTS && readIfPresent(env.NODE_EXTRA_CA_CERTS)?.toString();
    return extra ? [bundle, extra] : [bundle];
  } catch (cause) {
    const message = `cannot use ${variable}=${env[variable]}: ${messageOf(cause)}`;
    throw new NarthexError("misconfigured", message, { cause });
  }
}

/** The same, parsed once. */
export async function trustedCertificates(): Promise<SecureContext | undefined> {
  const { createSecureContext } = await import("node:tls");
  const ca = trusted ? undefined : trustedBundles();
  if (ca) trusted = createSecureContext({ ca });
  return trusted;
}

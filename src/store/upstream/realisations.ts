import { KiB } from "../../codec/bytes.ts";
import { invalid, messageOf } from "../../errors.ts";
import {
  parseRealisation,
  type Realisation,
  type RealisationKey,
  realisationFingerprint,
} from "../../nix/realisation.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { withOwnSignatures } from "../paths/signing.ts";
import type { Upstream } from "../settings.ts";
import { fetchOffer, worthKeeping } from "./binary-cache.ts";
import { remoteFailure, type Send } from "./outbound.ts";
import { getSmall } from "./transfer.ts";

const MAX_REALISATION_BYTES = 256 * KiB;

export interface UpstreamRealisation {
  readonly realisation: Realisation;
  readonly upstream: Upstream;
  /** Whether a trusted key has signed the realisation itself. If so, it has ours too. */
  readonly isSigned: boolean;
}

/** Without this, Nix cannot learn which path a content-addressed derivation was built as. */
export async function findUpstreamRealisation(
  cache: Cache,
  key: RealisationKey,
  send: Send,
): Promise<UpstreamRealisation | undefined> {
  for (const upstream of cache.settings.upstreams ?? []) {
    try {
      const found = await ask(cache, upstream, key, send);
      if (found) return found;
    } catch (cause) {
      const error = messageOf(remoteFailure(upstream.url, cause));
      cache.store.log("upstream-failed", { cache: cache.name, realisation: key, error });
    }
  }
  return undefined;
}

async function ask(
  cache: Cache,
  upstream: Upstream,
  key: RealisationKey,
  send: Send,
): Promise<UpstreamRealisation | undefined> {
  const transfer = { source: upstream, send, signal: AbortSignal.timeout(upstream.timeout) };
  const url = new URL(key.replaceAll("?", "%3F"), upstream.url);
  const body = await getSmall(url, MAX_REALISATION_BYTES, transfer);
  if (!body) return undefined;
  const offered = parseRealisation(key, body);
  const message = realisationFingerprint(offered);
  const signatures = worthKeeping(offered.signatures, upstream.publicKeys);
  const isSigned = upstream.publicKeys.some((trusted) =>
    signatures.some((signature) => trusted.verifies(message, signature)),
  );
  // `nix copy` signs a path and not its realisation, so caches are full of unsigned ones.
  if (!isSigned) {
    const output = await fetchOffer(
      upstream,
      hashPart(offered.outPath),
      cache.settings.storeDir,
      send,
    );
    const isAccepted = output?.isSigned || upstream.publicKeys.length === 0;
    if (output?.narinfo.path !== offered.outPath || !isAccepted)
      throw invalid(`neither ${key} nor its output has a trusted signature`);
  }
  const realisation = {
    ...offered,
    signatures: isSigned ? withOwnSignatures(cache, message, signatures) : signatures,
  };
  return { realisation, upstream, isSigned };
}

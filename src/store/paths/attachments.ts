import { z } from "zod";
import { putUnsizedStream } from "../../bucket/streaming.ts";
import type { Table } from "../../bucket/table.ts";
import { MiB, utf8 } from "../../codec/bytes.ts";
import { compress } from "../../codec/compression/compress.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { type ByteStream, limit } from "../../codec/streams.ts";
import { AuthorSchema } from "../../contract/audit.ts";
import { StorePathSchema, Time } from "../../contract/values.ts";
import { NarthexError, notFound } from "../../errors.ts";
import {
  formatRealisation,
  parseRealisation,
  type Realisation,
  type RealisationKey,
  realisationFingerprint,
} from "../../nix/realisation.ts";
import { hashPart, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { findPath } from "./lookup.ts";
import { checkSignatures, MAX_SIGNATURES, withOwnSignatures } from "./signing.ts";

// What Nix keeps in a cache beside paths: build logs, realisations and debug-info links.

export const MAX_LOG_BYTES = 512 * MiB;

export function logsPrefix(cache: Cache): string {
  return `${cache.prefix}logs/`;
}

export function putLog(cache: Cache, derivation: StorePath, log: ByteStream): Promise<void> {
  const stored = compress("zstd", limit(log, MAX_LOG_BYTES, "the log"));
  return putUnsizedStream(cache.store.bucket, logsPrefix(cache) + derivation, stored);
}

export async function hasLog(cache: Cache, derivation: StorePath): Promise<boolean> {
  return (await cache.store.bucket.head(logsPrefix(cache) + derivation)) !== undefined;
}

/** The cache itself or an ancestor. */
export async function holderOfLog(cache: Cache, derivation: StorePath): Promise<Cache | undefined> {
  for (const each of [cache, ...cache.ancestors]) if (await hasLog(each, derivation)) return each;
  return undefined;
}

export async function* readLog(cache: Cache, derivation: StorePath): ByteStream {
  const object = await cache.store.bucket.get(logsPrefix(cache) + derivation);
  if (!object) throw notFound(`there is no log of ${derivation}`);
  yield* decompress("zstd", object.stream());
}

const StoredRealisationSchema = z.object({
  outPath: StorePathSchema,
  json: z.string(),
  pushedAt: Time.optional(),
  pushedBy: AuthorSchema.optional(),
});

export function realisationsOf(
  cache: Cache,
): Table<z.infer<typeof StoredRealisationSchema>, RealisationKey> {
  return cache.table("realised", StoredRealisationSchema, { isExpendable: true });
}

/** As with paths, the first stays while its output does, and a later one that agrees adds its signatures. */
export async function putRealisation(cache: Cache, offered: Realisation): Promise<void> {
  checkSignatures(offered.signatures);
  const message = realisationFingerprint(offered);
  const trusted = cache.settings.trustedUploaders;
  // The server signs what it serves, so a realisation needs the same trust as a narinfo.
  const isTrusted = trusted.some((key) =>
    offered.signatures.some((sig) => key.verifies(message, sig)),
  );
  if (trusted.length > 0 && !isTrusted) {
    throw new NarthexError("forbidden", "the realisation is not signed by a trusted uploader");
  }
  const earlier = await realisationsOf(cache).get(offered.key);
  const isStale = earlier && !(await findPath(cache, hashPart(earlier.outPath)));
  await realisationsOf(cache).update(offered.key, (stored) => {
    const known = stored && parseRealisation(offered.key, utf8(stored.json));
    const agrees = known && realisationFingerprint(known) === message;
    if (known && !agrees && !isStale) return undefined;
    const signatures = [...(agrees ? known.signatures : []), ...signed(cache, offered).signatures];
    const json = formatRealisation({
      ...offered,
      signatures: [...new Set(signatures)].slice(0, MAX_SIGNATURES),
    });
    if (json === stored?.json) return undefined;
    const push = { pushedAt: cache.store.clock.now(), pushedBy: cache.author };
    return { ...(agrees ? stored : push), outPath: offered.outPath, json };
  });
}

export async function findRealisation(
  cache: Cache,
  key: RealisationKey,
): Promise<Realisation | undefined> {
  for (const each of [cache, ...cache.ancestors]) {
    const stored = await realisationsOf(each).get(key);
    if (stored) return signed(cache, parseRealisation(key, utf8(stored.json)));
  }
  return undefined;
}

function signed(cache: Cache, realisation: Realisation): Realisation {
  const message = realisationFingerprint(realisation);
  return { ...realisation, signatures: withOwnSignatures(cache, message, realisation.signatures) };
}

/** Says which file of which NAR has the symbols for a build id. */
export const DebugInfoSchema = z.object({
  archive: z.string().regex(/^\.\.\/nar\/[\w.]+$/, "expected ../nar/ and a file of this cache"),
  member: z.string(),
});

export function debugInfoOf(cache: Cache): Table<z.infer<typeof DebugInfoSchema>> {
  return cache.table("debuginfo", DebugInfoSchema, { isExpendable: true });
}

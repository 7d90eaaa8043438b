import { mapFailure } from "../../bucket/objects.ts";
import { KiB, MiB, toText } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { parseCompression } from "../../codec/compression/names.ts";
import { compressionOf, decodeByHead } from "../../codec/compression/sniff.ts";
import { type ByteStream, limit } from "../../codec/streams.ts";
import { MAX_NARINFO_BYTES } from "../../contract/limits.ts";
import { invalid, quote } from "../../errors.ts";
import { parseCacheInfo } from "../../nix/cache-info.ts";
import { parseForeignNarInfo } from "../../nix/foreign-narinfo.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { PublicKey, Signature } from "../../nix/keys.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { isContentAddressed, isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import { hashPart, type PathHash, type StoreDir } from "../../nix/store-path.ts";
import type { BinaryCache } from "../settings.ts";
import { remoteFailure, type Send } from "./outbound.ts";
import { download, getSmall, mayLeadTo, type Transfer } from "./transfer.ts";

/** Bounds the work of verifying, and leaves a mirrored path room for more. */
const MAX_OFFERED_SIGNATURES = 32;
const MAX_SIGNATURE_LENGTH = 512;

const MAX_CACHE_INFO_BYTES = 64 * KiB;

/** A download may take this long, and a second more for each MiB of NAR. */
const DOWNLOAD_TIME = { least: 30 * SECOND, most: 10 * MINUTE };

/** A narinfo that a trusted key has signed, or whose content address explains its path. */
export interface Offer {
  readonly source: BinaryCache;
  readonly narinfo: NarInfo;
  /** If not, nothing vouches for NarHash until the content has been checked. */
  readonly isSigned: boolean;
  /** There are two where versions of Nix read the narinfo's URL differently. */
  readonly narUrls: readonly [URL, ...URL[]];
}

/** Returns nothing for a miss. Throws "unavailable" if the cache is slow, fails or lies. */
export async function fetchOffer(
  source: BinaryCache,
  hash: PathHash,
  storeDir: StoreDir,
  send: Send,
): Promise<Offer | undefined> {
  try {
    const url = new URL(`${hash}.narinfo`, source.url);
    const body = await getSmall(url, MAX_NARINFO_BYTES, within(source.timeout, source, send));
    return body && accept(source, hash, parseForeignNarInfo(toText(body), storeDir), storeDir);
  } catch (cause) {
    throw remoteFailure(source.url, cause);
  }
}

/** The plain NAR, no longer than its NarSize. Its reader must check the content. */
export function fetchNar(offer: Offer, send: Send): ByteStream {
  const { source, narinfo, narUrls } = offer;
  const { narSize, compression: label } = narinfo;
  const { least, most } = DOWNLOAD_TIME;
  async function* plain(): ByteStream {
    const time = Math.min(least + Math.ceil(narSize / MiB) * SECOND, most);
    const bound = maxFileBytes(offer);
    const file = limit(download(narUrls, bound, within(time, source, send)), bound, "the NAR file");
    // Nix before 2.22 goes by the bytes, so a cache can be mislabelled without anyone noticing.
    const nar = decodeByHead(file, (head, whole) => {
      const found = label === "none" || label === "br" ? undefined : compressionOf(head);
      return decompress(found ?? parseCompression(label), whole, narSize);
    });
    yield* limit(nar, narSize, "the NAR");
  }
  return mapFailure(plain(), (cause) => remoteFailure(narUrls[0], cause));
}

/** Padding and empty frames could otherwise go on for ever without decoding to anything. */
function maxFileBytes({ narinfo }: Offer): number {
  return 2 * narinfo.narSize + MiB;
}

/** Throws unless it answers as a cache for this store directory. */
export async function checkReachable(
  source: BinaryCache,
  storeDir: StoreDir,
  send: Send,
): Promise<void> {
  const url = new URL("nix-cache-info", source.url);
  const body = await getSmall(url, MAX_CACHE_INFO_BYTES, within(source.timeout, source, send));
  if (!body) throw invalid("it shows no nix-cache-info; check its URL and its credentials");
  const theirs = parseCacheInfo(toText(body)).storeDir;
  if (theirs !== storeDir) throw invalid(`it is for ${quote(theirs)}, and not ${storeDir}`);
}

/** As many signatures as are passed on, with those in a trusted key's name first. */
export function worthKeeping(
  signatures: readonly Signature[],
  trusted: readonly PublicKey[],
): Signature[] {
  const all = [...new Set(signatures)].filter(({ length }) => length <= MAX_SIGNATURE_LENGTH);
  if (all.length <= MAX_OFFERED_SIGNATURES) return all;
  const named = all.filter((each) => trusted.some(({ name }) => each.startsWith(`${name}:`)));
  return [...new Set([...named, ...all])].slice(0, MAX_OFFERED_SIGNATURES);
}

/** Refuses an answer about another path, or with a CA on which Nix would crash. */
export function checkAnswer(hash: PathHash, info: PathInfo, storeDir: StoreDir): void {
  if (hashPart(info.path) !== hash) throw invalid(`asked for ${hash}, it gave ${info.path}`);
  if (info.ca && !isContentAddressed(info, storeDir)) {
    throw invalid(`CA does not explain the path ${info.path}`);
  }
}

function accept(source: BinaryCache, hash: PathHash, offered: NarInfo, storeDir: StoreDir): Offer {
  checkAnswer(hash, offered, storeDir);
  const narinfo = { ...offered, signatures: worthKeeping(offered.signatures, source.publicKeys) };
  const isSigned = isSignedBy(narinfo, source.publicKeys, storeDir);
  if (!isSigned && !mayHoldByAddress(narinfo)) {
    throw invalid(`${narinfo.path} has neither a trusted signature nor a sound content address`);
  }
  return { source, narinfo, isSigned, narUrls: resolveNarUrl(source, narinfo.url) };
}

/** Nix before 2.32 appends the URL to the cache's, even if it begins with a slash. */
function resolveNarUrl(source: BinaryCache, text: string): Offer["narUrls"] {
  // A name such as `sha256:….nar` has no scheme.
  const resolved = new URL(/^[\w+.-]+:(?!\/\/)/.test(text) ? `./${text}` : text, source.url);
  if (!mayLeadTo(source, resolved)) {
    throw invalid(`the URL ${quote(text)} leads to another server without HTTPS`);
  }
  const appended = /^\/(?!\/)/.test(text) ? new URL(`.${text}`, source.url) : resolved;
  return appended.href === resolved.href ? [resolved] : [resolved, appended];
}

/** The commonest kind of content address is the NarHash itself, so a lie shows without a download. */
function mayHoldByAddress({ ca, narHash, path, references }: PathInfo): boolean {
  if (!ca) return false;
  const isNarHash = ca.method === "nar" && ca.hash.algorithm === narHash.algorithm;
  return !isNarHash || references.includes(path) || equalHashes(ca.hash, narHash);
}

function within(milliseconds: number, source: BinaryCache, send: Send): Transfer {
  return { source, send, signal: AbortSignal.timeout(milliseconds) };
}

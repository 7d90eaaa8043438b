import { mapFailure } from "../../bucket/objects.ts";
import { MiB, toText } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { type Compression, parseCompression } from "../../codec/compression/names.ts";
import { type ByteStream, collect, fromWebStream, limit } from "../../codec/streams.ts";
import { MAX_NARINFO_BYTES } from "../../contract/limits.ts";
import { invalid, quote } from "../../errors.ts";
import { equalHashes } from "../../nix/hash.ts";
import { type NarInfo, parseNarInfo } from "../../nix/narinfo.ts";
import { isContentAddressed, isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import { hashPart, type PathHash, type StoreDir } from "../../nix/store-path.ts";
import type { BinaryCache } from "../settings.ts";
import { remoteFailure, type Send } from "./outbound.ts";

const MAX_OFFERED_SIGNATURES = 32;
const MAX_REDIRECTS = 3;

/** What Nix takes for "missing". A bucket that cannot be listed says 403. */
const MISSES = [403, 404, 410];

/** A download may take this long, and a second more for each MiB of NAR. */
const DOWNLOAD_TIME = { least: 30 * SECOND, most: 10 * MINUTE };

/** A narinfo that a trusted key has signed, or whose content address explains its path. */
export interface Offer {
  readonly narinfo: NarInfo;
  /** If not, nothing vouches for NarHash until the content has been checked. */
  readonly isSigned: boolean;
  /** On the cache's own origin. */
  readonly narUrl: URL;
  readonly compression: Compression;
}

/** Returns nothing for a miss. Throws "unavailable" if the cache is slow, fails or lies. */
export async function fetchOffer(
  source: BinaryCache,
  hash: PathHash,
  storeDir: StoreDir,
  send: Send,
): Promise<Offer | undefined> {
  try {
    const body = await get(new URL(`${hash}.narinfo`, source.url), source.timeout, send);
    if (!body) return undefined;
    const text = toText(await collect(body, MAX_NARINFO_BYTES, "the narinfo"));
    return accept(source, hash, parseNarInfo(text, storeDir), storeDir);
  } catch (cause) {
    throw remoteFailure(source.url, cause);
  }
}

/** The plain NAR, no longer than its NarSize. Its reader must check the content. */
export function fetchNar({ narinfo, narUrl, compression }: Offer, send: Send): ByteStream {
  const { narSize } = narinfo;
  const { least, most } = DOWNLOAD_TIME;
  async function* download(): ByteStream {
    const body = await get(narUrl, Math.min(least + Math.ceil(narSize / MiB) * SECOND, most), send);
    if (!body) throw invalid(`the NAR of ${narinfo.path} is missing`);
    // Padding and empty frames could otherwise go on for ever without decoding to anything.
    const file = limit(body, 2 * narSize + MiB, "the NAR file");
    yield* limit(decompress(compression, file, narSize), narSize, "the NAR");
  }
  return mapFailure(download(), (cause) => remoteFailure(narUrl, cause));
}

/** Refuses an answer about another path, or with a CA on which Nix would crash. */
export function checkAnswer(hash: PathHash, info: PathInfo, storeDir: StoreDir): void {
  if (hashPart(info.path) !== hash) throw invalid(`asked for ${hash}, it gave ${info.path}`);
  if (info.ca && !isContentAddressed(info, storeDir)) {
    throw invalid(`CA does not explain the path ${info.path}`);
  }
}

function accept(source: BinaryCache, hash: PathHash, narinfo: NarInfo, storeDir: StoreDir): Offer {
  const { path, signatures, url } = narinfo;
  checkAnswer(hash, narinfo, storeDir);
  if (signatures.length > MAX_OFFERED_SIGNATURES) throw invalid(`${path} has too many signatures`);
  const isSigned = isSignedBy(narinfo, source.publicKeys, storeDir);
  if (!isSigned && !mayHoldByAddress(narinfo)) {
    throw invalid(`${path} has neither a trusted signature nor a sound content address`);
  }
  // No signature covers the URL, so it must not be able to send us or our clients elsewhere.
  const narUrl = new URL(url, source.url);
  if (!narUrl.href.startsWith(`${source.url.origin}/`)) {
    throw invalid(`the URL ${quote(url)} leads to another server`);
  }
  return { narinfo, isSigned, narUrl, compression: parseCompression(narinfo.compression) };
}

/** The commonest kind of content address is the NarHash itself, so a lie shows without a download. */
function mayHoldByAddress({ ca, narHash, path, references }: PathInfo): boolean {
  if (!ca) return false;
  const isNarHash = ca.method === "nar" && ca.hash.algorithm === narHash.algorithm;
  return !isNarHash || references.includes(path) || equalHashes(ca.hash, narHash);
}

/** The time limit covers the body too. Caches redirect to their CDN, which must use HTTPS. */
async function get(first: URL, timeout: number, send: Send): Promise<ByteStream | undefined> {
  const signal = AbortSignal.timeout(timeout);
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const { status, body, headers } = await send(url, { signal });
    if (status === 200 && body) return fromWebStream(body);
    await body?.cancel();
    if (MISSES.includes(status)) return undefined;
    const location = status >= 300 && status < 400 && headers.get("Location");
    if (!location) throw invalid(`it answered with status ${status}`);
    url = new URL(location, url);
    if (url.protocol !== "https:" && url.origin !== first.origin) {
      throw invalid("it redirected to another server without HTTPS");
    }
  }
  throw invalid("it redirected too often");
}

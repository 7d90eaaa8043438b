import { KiB, toText } from "../../codec/bytes.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { parseCompression } from "../../codec/compression/names.ts";
import { type ByteStream, collect, limit } from "../../codec/streams.ts";
import { MAX_NARINFO_BYTES } from "../../contract/limits.ts";
import { damaged, hasCode, invalid, notFound } from "../../errors.ts";
import { parseCacheInfo } from "../../nix/cache-info.ts";
import { parseForeignNarInfo } from "../../nix/foreign-narinfo.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { parseRealisation, parseRealisationKey, type Realisation } from "../../nix/realisation.ts";
import { hashPart, type PathHash, type StoreDir } from "../../nix/store-path.ts";
import { checkedAgainst, type NarSource } from "../push/source.ts";
import type { SourceCache } from "./source-cache.ts";

const MAX_SMALL_FILE = 256 * KiB;

/** A download that breaks off is begun again. */
async function readSmall(
  source: SourceCache,
  key: string,
  most: number,
): Promise<Uint8Array | undefined> {
  for (let attempts = 3; ; attempts--) {
    try {
      const body = await source.open(key);
      return body && (await collect(body, most, key));
    } catch (error) {
      if (attempts === 1 || !hasCode(error, "conflict")) throw error;
    }
  }
}

export async function readStoreDir(source: SourceCache): Promise<StoreDir> {
  const bytes = await readSmall(source, "nix-cache-info", MAX_SMALL_FILE).catch((error) => {
    if (hasCode(error, "unauthenticated", "forbidden")) {
      error.message += "; give the source's credentials, as `narthex import --help` describes";
    }
    throw error;
  });
  if (!bytes) throw notFound(`${source.name} is not a binary cache: it has no nix-cache-info`);
  return parseCacheInfo(toText(bytes)).storeDir;
}

export async function readNarInfo(
  source: SourceCache,
  hash: PathHash,
  storeDir: StoreDir,
): Promise<NarInfo | undefined> {
  const bytes = await readSmall(source, `${hash}.narinfo`, MAX_NARINFO_BYTES);
  if (!bytes) return undefined;
  const narinfo = parseForeignNarInfo(toText(bytes), storeDir);
  if (hashPart(narinfo.path) !== hash) throw invalid(`it describes another path, ${narinfo.path}`);
  return narinfo;
}

export async function readRealisation(source: SourceCache, key: string): Promise<Realisation> {
  const id = parseRealisationKey(key);
  const bytes = await readSmall(source, key, MAX_SMALL_FILE);
  if (!bytes) throw notFound("the source does not have it");
  return parseRealisation(id, bytes);
}

/** Every path that it is asked for must have come from `readNarInfo`. */
export function narsIn(source: SourceCache, storeDir: StoreDir): NarSource {
  async function* read(info: NarInfo): ByteStream {
    const compression = parseCompression(info.compression);
    try {
      const file = await source.open(info.url, { isUrl: true });
      if (!file) throw notFound(`the source lacks its file ${info.url}`);
      const nar = limit(decompress(compression, file, info.narSize), info.narSize, "its NAR");
      yield* checkedAgainst(info, nar, "the source's NAR does not match its NarHash");
    } catch (cause) {
      // One file that the source cannot give must not end the import.
      const isGeneral = hasCode(cause, "unavailable", "unauthenticated", "misconfigured");
      throw isGeneral ? damaged(cause.message, { cause }) : cause;
    }
  }
  return { storeDir, isRemote: true, read: (info) => read(info as NarInfo) };
}

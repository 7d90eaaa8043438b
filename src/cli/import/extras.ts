import type { NarthexClient } from "../../client/index.ts";
import { compress } from "../../codec/compression/compress.ts";
import { NarthexError } from "../../errors.ts";
import { formatNarInfo, parseNarInfo } from "../../nix/narinfo.ts";
import { fingerprint, type PathInfo } from "../../nix/path-info.ts";
import { hashPart, type StoreDir } from "../../nix/store-path.ts";
import { withSpooled } from "../push/spool.ts";
import type { SourceCache } from "./source-cache.ts";

/** For a path that the cache already had. Returns whether it gained a signature. */
export async function addSignatures(
  { http, uploads }: NarthexClient,
  info: PathInfo,
  storeDir: StoreDir,
): Promise<boolean> {
  const key = `${hashPart(info.path)}.narinfo`;
  const held = parseNarInfo(await http.text("GET", `/${http.cache}/${key}`), storeDir);
  if (fingerprint(held, storeDir) !== fingerprint(info, storeDir)) {
    throw new NarthexError(
      "conflict",
      "the cache already has it with other content, and keeps that",
    );
  }
  if (info.signatures.every((signature) => held.signatures.includes(signature))) return false;
  await uploads.putText(key, formatNarInfo({ ...held, signatures: info.signatures }, storeDir));
  return true;
}

/** Returns whether there was a log that the cache lacked. */
export async function copyLog(
  { uploads }: NarthexClient,
  source: SourceCache,
  key: string,
): Promise<boolean> {
  const log = !(await uploads.has(key)) && (await source.open(key));
  if (!log) return false;
  await withSpooled(compress("zstd", log), (file) =>
    uploads.put(key, { ...file, contentEncoding: "zstd" }),
  );
  return true;
}

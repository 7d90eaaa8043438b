import type { NarthexClient } from "../../client/index.ts";
import { compress } from "../../codec/compression/compress.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { fileHashOf, makeNarName, type NarName } from "../../nix/nar-name.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { hashPart, type StoreDir } from "../../nix/store-path.ts";
import { withSpooled } from "./spool.ts";

/** A zstd file in the cache's staging. */
export interface SentFile {
  readonly name: NarName;
  readonly size: number;
}

export function sendFile({ uploads }: NarthexClient, compressed: ByteStream): Promise<SentFile> {
  return withSpooled(compressed, async (file) => {
    const name = makeNarName(file.hash, "zstd");
    await uploads.put(`nar/${name}`, file).catch((cause) => {
      throw hasCode(cause, "not-found") ? collected(cause) : cause;
    });
    return { name, size: file.size };
  });
}

export function narInfoText(info: PathInfo, { name, size }: SentFile, storeDir: StoreDir): string {
  const file = { compression: "zstd", fileHash: fileHashOf(name), fileSize: size };
  return formatNarInfo({ ...info, ...file, url: `nar/${name}` }, storeDir);
}

/** Publishes a path as Nix would, from a file that is its whole NAR. */
export function publishWhole(
  { uploads }: NarthexClient,
  storeDir: StoreDir,
  info: PathInfo,
  file: SentFile,
): Promise<void> {
  const url = `nar/${file.name}`;
  const narinfo = narInfoText(info, file, storeDir);
  return uploads.putText(`${hashPart(info.path)}.narinfo`, narinfo).catch(async (cause) => {
    throw hasCode(cause, "invalid") && !(await uploads.has(url)) ? collected(cause) : cause;
  });
}

function collected(cause: unknown): NarthexError {
  return new NarthexError("conflict", "a collection took the upload before it was used", { cause });
}

/** Uploads a NAR as Nix would. Returns the step that publishes it. */
export async function sendWhole(
  client: NarthexClient,
  storeDir: StoreDir,
  info: PathInfo,
  nar: ByteStream,
): Promise<() => Promise<void>> {
  const file = await sendFile(client, compress("zstd", nar));
  return () => publishWhole(client, storeDir, info, file);
}

import type { NarthexClient } from "../../client/index.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { hashPart, type StoreDir } from "../../nix/store-path.ts";
import { withSpooled } from "./spool.ts";

/** Uploads a NAR as Nix would. Returns the step that publishes it. */
export function sendWhole(
  { uploads }: NarthexClient,
  storeDir: StoreDir,
  info: PathInfo,
  nar: ByteStream,
): Promise<() => Promise<void>> {
  return withSpooled(nar, async (file) => {
    const url = `nar/${makeNarName(file.hash, "zstd")}`;
    await uploads.put(url, file).catch((cause) => {
      throw hasCode(cause, "not-found") ? collected(cause) : cause;
    });
    const location = { url, compression: "zstd", fileHash: file.hash, fileSize: file.size };
    const narinfo = formatNarInfo({ ...info, ...location }, storeDir);
    return () =>
      uploads.putText(`${hashPart(info.path)}.narinfo`, narinfo).catch(async (cause) => {
        throw hasCode(cause, "invalid") && !(await uploads.has(url)) ? collected(cause) : cause;
      });
  });
}

function collected(cause: unknown): NarthexError {
  return new NarthexError("conflict", "a collection took the upload before it was used", { cause });
}

import { ByteReader } from "../codec/byte-reader.ts";
import { MiB, toText } from "../codec/bytes.ts";
import { decompress } from "../codec/compression/decompress.ts";
import type { ByteRange, ByteStream } from "../codec/streams.ts";
import { collect, fromWebStream } from "../codec/streams.ts";
import type { Base, PatchWish } from "../contract/patch-wish.ts";
import { formatBase } from "../contract/patch-wish.ts";
import type { PulledPath } from "../contract/pull-batch.ts";
import { readPulled } from "../contract/pull-batch.ts";
import { hasCode, invalid, messageOf, NarthexError, quote } from "../errors.ts";
import type { CacheInfo } from "../nix/cache-info.ts";
import { parseCacheInfo } from "../nix/cache-info.ts";
import type { NarName } from "../nix/nar-name.ts";
import type { PathHash } from "../nix/store-path.ts";
import { MethodGroup } from "./transport.ts";

export type { Base, PatchWish, PulledPath };

/** What a cache answers to a wish for a patch. "unmade" means that it could make one. */
export type PatchAnswer = ByteStream | "unmade" | "none";

const MAX_MANIFEST_BYTES = 64 * MiB;
const MAX_RESUMPTIONS = 5;

/** What Nix would download, and the manifests and patches that save on it. */
export class DownloadMethods extends MethodGroup {
  async cacheInfo(): Promise<CacheInfo> {
    return parseCacheInfo(await this.http.text("GET", this.#pathOf("nix-cache-info")));
  }

  /** Its text, or nothing if the cache lacks the path. */
  narInfo(hash: PathHash): Promise<string | undefined> {
    return unlessMissing(this.http.text("GET", this.#pathOf(`${hash}.narinfo`)));
  }

  /** The narinfos of some or all of a closure. None if the path is not the cache's own, or the server is older. */
  async manifest(hash: PathHash): Promise<string[]> {
    const read = (response: Response): Promise<Uint8Array> =>
      collect(decompress("zstd", bodyOf(response)), MAX_MANIFEST_BYTES, "the manifest");
    const bytes = await unlessMissing(
      this.http.call("GET", this.http.cachePath("manifests", hash), {}, read),
    );
    return bytes
      ? toText(bytes)
          .split(/(?<=\n)\n/)
          .filter(Boolean)
      : [];
  }

  /** The file at a narinfo's URL, or a range of it. A download that breaks off is resumed. */
  async *narFile(url: string, range?: ByteRange): ByteStream {
    if (!url.startsWith("nar/")) throw invalid(`the NAR at ${quote(url)} is not this cache's`);
    const last = range ? range.offset + range.length - 1 : "";
    let offset = range?.offset ?? 0;
    for (let failures = 0; ; failures++) {
      const headers: Record<string, string> =
        range || offset > 0 ? { Range: `bytes=${offset}-${last}` } : {};
      const response = await this.http.send("GET", this.#pathOf(url), { headers });
      if (offset > 0 && response.status !== 206) {
        await response.body?.cancel();
        throw new NarthexError(
          "unavailable",
          `the download of ${url} broke off, and cannot be resumed`,
        );
      }
      const isResumable =
        response.headers.has("Accept-Ranges") && !response.headers.has("Content-Encoding");
      try {
        for await (const piece of bodyOf(response)) {
          [offset, failures] = [offset + piece.length, 0];
          yield piece;
        }
        return;
      } catch (error) {
        if (failures === MAX_RESUMPTIONS || (offset > 0 && !isResumable)) throw error;
      }
    }
  }

  /** With `encode`, the server makes a patch that it lacks, which needs a token. */
  async patch({ path, bases }: PatchWish, { encode = false } = {}): Promise<PatchAnswer> {
    const query = { bases: bases.map(formatBase).join(), encode: encode || undefined };
    const route = this.http.cachePath("patches", path);
    // The whole NAR is a better second try.
    const response = await unlessMissing(
      this.http.send("GET", route, { query, repeatable: false }),
    );
    if (!response) return "none";
    return response.status === 204 ? "unmade" : bodyOf(response);
  }

  /** Small paths in one answer, each as a patch or as its file. */
  async *batch(
    paths: readonly { file: NarName; patch?: PatchWish | undefined }[],
    { encode = true } = {},
  ): AsyncGenerator<PulledPath> {
    const json = {
      encode,
      paths: paths.map(({ file, patch }) => ({ file, patch: patch && wishJson(patch) })),
    };
    const response = await this.http.send("POST", this.http.cachePath("pull", "batch"), { json });
    const input = new ByteReader(bodyOf(response), "the batch");
    try {
      for (const _ of paths) yield await readPulled(input);
      // A connection is used again only if its answer was read to the end.
      await input.atEnd();
    } finally {
      await input.close();
    }
  }

  /** Has manifests and patches made for the next machine. Returns whether the server took the order. */
  async order(manifests: readonly PathHash[], patches: readonly PatchWish[]): Promise<boolean> {
    const json = { manifests, patches: patches.map(wishJson) };
    const route = this.http.cachePath("pull", "orders");
    return (await this.http.json<{ isTaken: boolean }>("POST", route, { json, repeatable: true }))
      .isTaken;
  }

  #pathOf(key: string): string {
    return `/${this.http.cache}/${key}`;
  }
}

function wishJson({ path, bases }: PatchWish): { path: string; bases: string[] } {
  return { path, bases: bases.map(formatBase) };
}

function unlessMissing<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error) => (hasCode(error, "not-found") ? undefined : Promise.reject(error)));
}

async function* bodyOf({ body }: Response): ByteStream {
  try {
    if (body) yield* fromWebStream(body);
  } catch (cause) {
    if (cause instanceof NarthexError) throw cause;
    throw new NarthexError("unavailable", `the download broke off: ${messageOf(cause)}`, { cause });
  }
}

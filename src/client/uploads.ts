import type { z } from "zod";
import { concat, utf8, viewOf } from "../codec/bytes.ts";
import { mapConcurrently } from "../codec/concurrency.ts";
import { MAX_PARTS } from "../contract/limits.ts";
import type {
  AssemblySchema,
  BatchResultSchema,
  CommittedSchema,
  Matched,
  Refusal,
  StandingsSchema,
} from "../contract/push.ts";
import { hasCode, NarthexError } from "../errors.ts";
import { MethodGroup } from "./transport.ts";

export type Standing = z.infer<typeof StandingsSchema>["paths"][number];
export type Committed = z.infer<typeof CommittedSchema>;

/** A path's fields as text, with store paths as base names. */
export interface PathFields {
  readonly path: string;
  readonly narHash: string;
  readonly narSize: number;
  readonly references: readonly string[];
  readonly signatures: readonly string[];
  readonly deriver?: string | undefined;
  readonly ca?: string | undefined;
}

/** A stored chunk, or bytes in base64. */
export type CommitPiece =
  { readonly digest: string; readonly size: number } | { readonly bytes: string };

export type NarParts = Omit<z.input<typeof AssemblySchema>, "info">;
export type { Matched, Refusal };

export interface CheckOptions {
  /** Whether to ask the cache's upstreams about the paths that it lacks. */
  readonly upstream?: boolean | undefined;
  /** Whether to count nothing as used. */
  readonly dryRun?: boolean | undefined;
}

/** A narinfo's text, which must have a FileSize, and the file that it names. */
export interface BatchedPath {
  readonly narinfo: string;
  readonly file: Uint8Array;
}

/** A body that can be read again, a part at a time. */
export interface Upload {
  readonly size: number;
  readonly contentEncoding?: string | undefined;
  read(offset: number, length: number): Promise<Uint8Array>;
}

/** The most that the server holds in memory, and so can write again after a fault. */
const PART_SIZE = 16 * 1024 * 1024;
const PARTS_IN_FLIGHT = 2;

/** Putting things into the cache. A key is as Nix spells it: `nar/…`, `log/…`, `….narinfo`. */
export class UploadMethods extends MethodGroup {
  /** How each path stands, by hash part. Those that are served count as used. */
  async check(
    hashes: readonly string[],
    { upstream, dryRun }: CheckOptions = {},
  ): Promise<Standing[]> {
    const path = this.http.cachePath("push", "check");
    const options = { json: { hashes }, query: { upstream, dryRun }, repeatable: true };
    return (await this.http.json<z.infer<typeof StandingsSchema>>("POST", path, options)).paths;
  }

  /** Publishes small paths, given references first. Says for each why it was refused, or null. */
  async putBatch(paths: readonly BatchedPath[]): Promise<(Refusal | null)[]> {
    const entries = paths.flatMap(({ narinfo, file }) => {
      const [length, text] = [new Uint8Array(4), utf8(narinfo)];
      viewOf(length).setUint32(0, text.length, true);
      return [length, text, file];
    });
    const path = this.http.cachePath("push", "batch");
    const options = { body: concat(entries), repeatable: true };
    const result = await this.http.json<z.infer<typeof BatchResultSchema>>("POST", path, options);
    return result.refusals;
  }

  /** Publishes a path from chunks. It fails with "conflict" if one of them is gone. */
  commit(info: PathFields, pieces: readonly CommitPiece[]): Promise<Committed> {
    const options = { json: { info, pieces }, repeatable: true };
    return this.http.json("POST", this.http.cachePath("push", "commit"), options);
  }

  /** Which of a NAR's chunks the cache has, and in which of its NARs. */
  match(digests: readonly string[]): Promise<Matched> {
    return this.http.json("POST", this.http.cachePath("push", "match"), {
      json: { digests },
      repeatable: true,
    });
  }

  /** Publishes a path from matched and uploaded pieces. It fails with "conflict" if one is gone. */
  assemble(info: PathFields, parts: NarParts): Promise<Committed> {
    const options = { json: { info, ...parts }, repeatable: true };
    return this.http.json("POST", this.http.cachePath("push", "assemble"), options);
  }

  async has(key: string): Promise<boolean> {
    try {
      await this.http.perform("HEAD", this.#pathOf(key));
      return true;
    } catch (error) {
      if (hasCode(error, "not-found")) return false;
      throw error;
    }
  }

  putText(key: string, text: string): Promise<void> {
    return this.http.perform("PUT", this.#pathOf(key), { body: text });
  }

  /** Any size: a large body goes in S3's parts, each retried by itself. */
  async put(key: string, upload: Upload): Promise<void> {
    const path = this.#pathOf(key);
    const { size, contentEncoding } = upload;
    const headers = contentEncoding ? { "Content-Encoding": contentEncoding } : undefined;
    if (size <= PART_SIZE) {
      return this.http.perform("PUT", path, { headers, body: await upload.read(0, size) });
    }
    const begin = { query: { uploads: "" }, headers, repeatable: true };
    const uploadId = /<UploadId>(\w+)</.exec(await this.http.text("POST", path, begin))?.[1];
    if (!uploadId) throw new NarthexError("misconfigured", "the server began no upload in parts");
    try {
      const parts = await this.#putParts(path, uploadId, upload);
      const body = `<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`;
      await this.http.perform("POST", path, { query: { uploadId }, body, repeatable: true });
    } catch (error) {
      // If this fails too, a collection drops the parts.
      await this.http.perform("DELETE", path, { query: { uploadId } }).catch(() => {});
      throw error;
    }
  }

  /** Gives each part's entry for the list that completes the upload. */
  #putParts(path: string, uploadId: string, upload: Upload): Promise<string[]> {
    const partSize = Math.max(PART_SIZE, Math.ceil(upload.size / MAX_PARTS));
    const putPart = async (index: number): Promise<string> => {
      const offset = index * partSize;
      const body = await upload.read(offset, Math.min(partSize, upload.size - offset));
      const query = { uploadId, partNumber: index + 1 };
      const response = await this.http.send("PUT", path, { query, body });
      await response.body?.cancel();
      const etag = response.headers.get("ETag");
      return `<Part><PartNumber>${index + 1}</PartNumber><ETag>${etag}</ETag></Part>`;
    };
    const indices = Array(Math.ceil(upload.size / partSize)).keys();
    return mapConcurrently(indices, putPart, PARTS_IN_FLIGHT);
  }

  #pathOf(key: string): string {
    return `/${this.http.cache}/${key.split("/").map(encodeURIComponent).join("/")}`;
  }
}

import type { Castore } from "../../castore/services.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import { renderNar } from "../../nar-tree/render.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { readPathTree } from "../content/path-content.ts";
import type { PathRecord } from "../documents/record.ts";
import { findPath, narInfoOf, recordUse } from "../paths/lookup.ts";
import { importPath } from "../uploads/import.ts";
import type { PathInfoService, RootedPath } from "./path-infos.ts";

/** Each costs a read. */
const MAX_STRANGERS_LIST = 1000;

/** A cache's own records. What is put here is rendered from `castore`, and served to Nix too. */
export class CachePathInfos implements PathInfoService {
  readonly #cache: Cache;
  readonly #castore: Castore;

  constructor(cache: Cache, castore: Castore) {
    this.#cache = cache;
    this.#castore = castore;
  }

  async get(hash: PathHash): Promise<RootedPath | undefined> {
    const record = await findPath(this.#cache, hash);
    if (!record) return undefined;
    await recordUse(this.#cache, record);
    return this.#rooted(record);
  }

  async put({ info, root }: RootedPath): Promise<RootedPath> {
    const record = await this.#import({ info, root }).catch((cause) => {
      if (!hasCode(cause, "not-found")) throw cause;
      throw invalid(`${cause.message}; put the content before its PathInfo`, { cause });
    });
    if (!equalHashes(record.info.narHash, info.narHash)) {
      throw new NarthexError("conflict", `the cache has ${record.info.path} with other content`);
    }
    return { info: narInfoOf(this.#cache, record), root };
  }

  async *list(): AsyncGenerator<RootedPath> {
    let left = (await this.#cache.isForStranger()) ? MAX_STRANGERS_LIST : Number.POSITIVE_INFINITY;
    for await (const { value } of this.#cache.paths.scan()) {
      if (left-- === 0) {
        throw new NarthexError(
          "too-large",
          `listing more than ${MAX_STRANGERS_LIST} paths needs a token`,
        );
      }
      const path = await this.#rooted(value);
      if (path) yield path;
    }
  }

  async #import({ info, root }: RootedPath): Promise<PathRecord> {
    const nar = await renderNar(this.#castore, root, this.#cache.store.settings);
    if (nar.size !== info.narSize) {
      throw invalid(`the tree's NAR has ${nar.size} bytes, but nar_size is ${info.narSize}`);
    }
    return importPath(this.#cache, info, nar.read());
  }

  /** Only a path that is in the castore, or on its way there, has a root to give. */
  async #rooted(record: PathRecord): Promise<RootedPath | undefined> {
    const { status } = record;
    const info = narInfoOf(this.#cache, record);
    if (status.state === "ingested") return { info, root: status.root };
    if (status.state !== "pending") return undefined;
    try {
      return { info, root: (await readPathTree(this.#cache, record)).root };
    } catch (error) {
      // Ingestion is about to refuse it for the same reason.
      if (hasCode(error, "invalid", "too-large", "unsupported")) return undefined;
      throw error;
    }
  }
}

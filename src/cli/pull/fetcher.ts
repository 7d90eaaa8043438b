import { join } from "node:path";
import { mapFailure } from "../../bucket/objects.ts";
import type { NarthexClient } from "../../client/client.ts";
import { MiB } from "../../codec/bytes.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { parseCompression } from "../../codec/compression/names.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { MAX_ORDERED_PATCHES } from "../../contract/limits.ts";
import type { PatchBase } from "../../delta/patch.ts";
import { applyPatch, checkedNar } from "../../delta/patch.ts";
import { messageOf, NarthexError, notFound } from "../../errors.ts";
import type { Hash } from "../../nix/hash.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { chooseBases } from "./bases.ts";
import type { LocalPath } from "./daemon.ts";
import { RefusedError } from "./daemon-wire.ts";
import type { LocalStore } from "./local-store.ts";
import { NarOnDisk } from "./nar-on-disk.ts";
import { NarInfos } from "./narinfos.ts";
import { Prefetcher } from "./prefetcher.ts";

/** Where a path's NAR came from. A twin is a path of the store that has the very same NAR. */
export type Provenance = "twin" | "patch" | "file";

export type NarUser = (info: NarInfo, nar: ByteStream, from: Provenance) => Promise<void>;

export type Unpacker = (info: NarInfo, file: ByteStream) => ByteStream;

/** A NAR's stream has failed, as opposed to whatever was reading it. */
class FetchFailure extends Error {}

/** Gives the NARs of a cache's paths, by the least download that the store allows. */
export class Fetcher {
  readonly narInfos: NarInfos;
  readonly #client: NarthexClient;
  readonly #store: LocalStore;
  readonly #prefetcher: Prefetcher;
  readonly #bases = new Map<StorePath, readonly LocalPath[]>();

  constructor(client: NarthexClient, store: LocalStore) {
    this.#client = client;
    this.#store = store;
    this.#prefetcher = new Prefetcher(client);
    this.narInfos = new NarInfos(client, store.storeDir);
  }

  get downloadedBytes(): number {
    return this.#prefetcher.downloadedBytes;
  }

  /** Begins to download paths, which come references first. Without `replaced` it asks for no patches. */
  async prefetch(
    infos: readonly NarInfo[],
    replaced: readonly StorePath[] | undefined,
  ): Promise<void> {
    const patches = replaced && this.#store.folder !== undefined && infos.length > 0;
    for (const [path, bases] of patches ? await chooseBases(this.#store, infos, replaced) : [])
      this.#bases.set(path, bases);
    const wanted = infos.map((info) => ({ info, bases: this.#bases.get(info.path) ?? [] }));
    this.#prefetcher.add(wanted.filter(({ info }) => !this.#twinOf(info)));
  }

  /** Whether `withNar` would find this path's NAR at hand or on its way. */
  isAhead(info: NarInfo): boolean {
    return this.#prefetcher.has(info.path) || this.#twinOf(info) !== undefined;
  }

  /**
   * Hands `use` a path's NAR, which fails before its end unless it has the NarHash. If it does fail,
   * `use` is called once more, with the whole download. `unpack` makes a NAR of such a download.
   */
  async withNar(info: NarInfo, use: NarUser, unpack: Unpacker = unpacked): Promise<Provenance> {
    const attempt = async (
      offered: NarInfo,
      source: Provenance,
      nar: ByteStream,
    ): Promise<Provenance> => {
      await use(
        offered,
        mapFailure(nar, (cause) => new FetchFailure("", { cause })),
        source,
      );
      return source;
    };
    const whole = (
      offered: NarInfo,
      file = this.#prefetcher.wholeFile(offered),
    ): Promise<Provenance> => attempt(offered, "file", unpack(offered, file));

    const first = async (): Promise<Provenance> => {
      const twin = this.#twinOf(info);
      if (twin) return attempt(info, "twin", checkedNar(this.#copyOf(twin), info));
      const arrival = await this.#prefetcher.take(info.path);
      if (arrival?.kind !== "patch") return whole(info, arrival?.bytes);
      const openBase = (narHash: Hash): Promise<PatchBase> =>
        this.#open(this.#bases.get(info.path)?.find((base) => equalHashes(base.narHash, narHash)));
      return attempt(info, "patch", applyPatch(arrival.bytes, info, openBase));
    };
    let failure: unknown;
    try {
      return await first();
    } catch (error) {
      if (!(error instanceof FetchFailure || error instanceof RefusedError)) throw error;
      failure = error;
    }
    // A manifest may be older than the path's latest push, or its latest signature.
    const fresh = await this.narInfos.refresh(hashPart(info.path));
    if (!fresh) throw notFound(`the cache no longer has ${info.path}`);
    if (failure instanceof RefusedError && fresh.signatures.join() === info.signatures.join())
      throw failure;
    return whole(fresh).catch((error) => {
      if (!(error instanceof FetchFailure)) throw error;
      const code = error.cause instanceof NarthexError ? error.cause.code : "unavailable";
      throw new NarthexError(code, `cannot download ${info.path}: ${messageOf(error.cause)}`, {
        cause: error.cause,
      });
    });
  }

  /** Asks the cache to keep what this machine missed, for the next. Nothing depends on that. */
  async orderWhatWasMissed(): Promise<void> {
    const manifests = this.narInfos.takeLackingManifests();
    const patches = this.#prefetcher.takeUnkept();
    while (manifests.length + patches.length > 0) {
      const order = this.#client.downloads.order(
        manifests.splice(0),
        patches.splice(0, MAX_ORDERED_PATCHES),
      );
      if (!(await order.catch(() => false))) return;
    }
  }

  #twinOf({ path, narHash }: NarInfo): LocalPath | undefined {
    return this.#bases.get(path)?.find((base) => equalHashes(base.narHash, narHash));
  }

  async *#copyOf(twin: LocalPath): ByteStream {
    const base = await this.#open(twin);
    for (let offset = 0; offset < base.narSize; offset += MiB)
      yield base.read({ offset, length: Math.min(MiB, base.narSize - offset) });
  }

  async #open(base: LocalPath | undefined): Promise<PatchBase> {
    const { folder = "" } = this.#store;
    if (!base || !(await this.#store.take(base.path)))
      throw notFound("the base is not in the store");
    return new NarOnDisk(join(folder, base.path), base.narHash);
  }
}

export async function* unpacked(info: NarInfo, file: ByteStream): ByteStream {
  yield* checkedNar(decompress(parseCompression(info.compression), file, info.narSize), info);
}

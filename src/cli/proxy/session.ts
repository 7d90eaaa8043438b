import type { NarthexClient } from "../../client/client.ts";
import { MAX_ORDERED_MANIFESTS } from "../../contract/limits.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { NarUser, Provenance, Unpacker } from "../pull/fetcher.ts";
import { Fetcher } from "../pull/fetcher.ts";
import type { LocalStore } from "../pull/local-store.ts";
import { ownFileOf } from "../pull/narinfos.ts";
import { Plan } from "../pull/plan.ts";

/** Nix asks for all of a closure's narinfos at once, so a few roots are most of what it wants. */
const MAX_MANIFESTS = MAX_ORDERED_MANIFESTS;

/** A narinfo, and the path through whose closure Nix came to ask for it. */
export interface Answer {
  readonly info: NarInfo;
  readonly root: PathHash;
}

/**
 * What the proxy knows during one burst of Nix's requests. It holds its bases against Nix's
 * collector, and remembers narinfos, so it must not last long.
 */
export class Session {
  readonly client: NarthexClient;
  readonly #store: LocalStore;
  readonly #fetcher: Fetcher;
  readonly #stop: AbortController;
  readonly #roots = new Map<PathHash, { root: PathHash; learning: Promise<unknown> }>();
  /** What Nix has asked about since it last began to download. */
  readonly #asked = new Set<PathHash>();
  readonly #planned = new Set<PathHash>();
  readonly #prefetched = new Set<StorePath>();
  #planning: Promise<unknown> = Promise.resolve();
  #manifests = 0;

  constructor(client: NarthexClient, store: LocalStore, stop: AbortController) {
    this.client = client;
    this.#store = store;
    this.#stop = stop;
    this.#fetcher = new Fetcher(client, store);
  }

  async narInfo(hash: PathHash): Promise<Answer | undefined> {
    const { narInfos } = this.#fetcher;
    const through = this.#roots.get(hash);
    await through?.learning;
    const info = await narInfos.get(hash);
    if (!info) return undefined;
    const references = info.references.map(hashPart).filter((each) => each !== hash);
    const isNew = !through && ownFileOf(info) && references.some((each) => !narInfos.has(each));
    const closure = through ?? {
      root: hash,
      learning: isNew ? this.#learn(hash) : Promise.resolve(),
    };
    for (const each of [hash, ...references])
      if (!this.#roots.has(each)) this.#roots.set(each, closure);
    this.#asked.add(closure.root);
    return { info, root: closure.root };
  }

  /** The first NAR shows that this is no dry run, and all the others begin to arrive. */
  async withNar(
    root: PathHash,
    hash: PathHash,
    use: NarUser,
    unpack?: Unpacker,
  ): Promise<Provenance | undefined> {
    // Nix remembers narinfos, so it may have asked this session for none.
    const roots = [...new Set([root, ...this.#asked])].filter((each) => !this.#planned.has(each));
    for (const each of roots) this.#planned.add(each);
    this.#asked.clear();
    if (roots.length > 0)
      this.#planning = this.#planning.then(() => this.#prefetch(roots)).catch(() => {});
    await this.#planning;
    const info = await this.#fetcher.narInfos.get(hash);
    if (!info) return undefined;
    // Another store, or a second Nix, wants what has been taken.
    if (!this.#fetcher.isAhead(info)) await this.#fetcher.prefetch([info], []);
    return this.#fetcher.withNar(info, use, unpack);
  }

  async close(): Promise<void> {
    await this.#fetcher.orderWhatWasMissed();
    this.#stop.abort();
    await this.#store.close();
  }

  async #learn(root: PathHash): Promise<void> {
    if (this.#manifests++ < MAX_MANIFESTS)
      await this.#fetcher.narInfos.learnClosure(root).catch(() => {});
  }

  async #prefetch(roots: readonly PathHash[]): Promise<void> {
    const { narInfos } = this.#fetcher;
    const plan = new Plan(this.#store, narInfos);
    await Promise.all(
      roots.map(async (root) => {
        if (!narInfos.has(root)) await this.#learn(root);
        const info = await narInfos.get(root);
        if (info) await plan.add(info.path, false);
      }),
    );
    const infos = (await plan.finish()).filter(
      (info) => ownFileOf(info) && !this.#prefetched.has(info.path),
    );
    for (const { path } of infos) this.#prefetched.add(path);
    await this.#fetcher.prefetch(infos, []);
  }
}

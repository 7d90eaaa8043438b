import { MAX_ORDERED_MANIFESTS } from "../../contract/limits.ts";
import { invalid } from "../../errors.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { leavesFirst } from "../../nix/schedule.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, namePart } from "../../nix/store-path.ts";
import type { LocalStore } from "./local-store.ts";
import type { NarInfos } from "./narinfos.ts";

/** What to pull. A derivation stands for some or all of its outputs, or else for what building them needs. */
export type PullTarget =
  StorePath | { readonly derivation: StorePath; readonly outputs?: readonly string[] | undefined };

/** Finds what a store lacks of some closures. */
export class Plan {
  readonly #store: LocalStore;
  readonly #narInfos: NarInfos;
  readonly #visited = new Map<StorePath, Promise<boolean>>();
  readonly #wanted = new Map<StorePath, NarInfo>();
  readonly #walks: Promise<unknown>[] = [];
  /** References that neither the store nor the cache has. */
  readonly elsewhere = new Set<StorePath>();
  #manifests = 0;

  constructor(store: LocalStore, narInfos: NarInfos) {
    this.#store = store;
    this.#narInfos = narInfos;
  }

  /** Whether the store or the cache has the path. Its closure is then part of the plan. */
  add(path: StorePath, isRoot = true): Promise<boolean> {
    const visit = async (): Promise<boolean> => {
      if (await this.#store.take(path)) return true;
      const hash = hashPart(path);
      // Many roots share most of their closures, and are not deep beneath them.
      if (isRoot && !this.#narInfos.has(hash) && this.#manifests++ < MAX_ORDERED_MANIFESTS)
        await this.#narInfos.learnClosure(hash);
      const offered = await this.#narInfos.get(hash);
      if (offered?.path !== path) return false;
      this.#wanted.set(path, offered);
      for (const reference of offered.references) {
        if (this.#visited.has(reference)) continue;
        const walk = this.add(reference, false);
        walk.catch(() => {});
        this.#walks.push(walk);
      }
      return true;
    };
    const visiting = this.#visited.get(path) ?? visit();
    this.#visited.set(path, visiting);
    return visiting;
  }

  /** References first. */
  async finish(): Promise<NarInfo[]> {
    while (this.#walks.length > 0) await Promise.all(this.#walks.splice(0));
    for (const { references } of this.#wanted.values()) {
      for (const reference of references)
        if (!(await this.#visited.get(reference))) this.elsewhere.add(reference);
    }
    return inOrderOfNeed(this.#wanted);
  }
}

/** As Nix starts its substitutions. */
function byName(a: PathInfo, b: PathInfo): number {
  return Number(namePart(a.path) > namePart(b.path)) - Number(namePart(a.path) < namePart(b.path));
}

/** Paths that do not need each other lie side by side, so that downloads arrive as they can be used. */
function inOrderOfNeed(wanted: ReadonlyMap<StorePath, NarInfo>): NarInfo[] {
  const ordered = leavesFirst([...wanted.values()], byName);
  const earlier = new Set<StorePath>();
  for (const { path, references } of ordered) {
    earlier.add(path);
    if (references.some((each) => wanted.has(each) && !earlier.has(each)))
      throw invalid(`the cache says that ${path} refers to itself through other paths`);
  }
  return ordered;
}

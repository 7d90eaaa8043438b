import type { NarthexClient } from "../../client/client.ts";
import type { DownloadMethods } from "../../client/downloads.ts";
import { MAX_ORDERED_MANIFESTS } from "../../contract/limits.ts";
import { hasCode, invalid } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { isNarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { parseNarInfo } from "../../nix/narinfo.ts";
import type { PathHash, StoreDir } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { Turns } from "./turns.ts";

/** A server reads one narinfo in about the time that it reads sixty. */
const AT_ONCE = 64;
/** A closure of which fewer had to be asked for one by one needs no manifest. */
const WORTH_A_MANIFEST = 4;

/** What a cache offers, learnt from manifests where it has them. */
export class NarInfos {
  readonly #downloads: DownloadMethods;
  readonly #storeDir: StoreDir;
  readonly #known = new Map<PathHash, Promise<NarInfo | undefined>>();
  readonly #turns = new Turns(AT_ONCE);
  readonly #withoutManifest = new Set<PathHash>();
  #askedAlone = 0;

  constructor({ downloads }: NarthexClient, storeDir: StoreDir) {
    this.#downloads = downloads;
    this.#storeDir = storeDir;
  }

  get(hash: PathHash): Promise<NarInfo | undefined> {
    return this.#known.get(hash) ?? this.refresh(hash);
  }

  has(hash: PathHash): boolean {
    return this.#known.has(hash);
  }

  /** Asks the cache about this path alone. */
  refresh(hash: PathHash): Promise<NarInfo | undefined> {
    const asking = this.#turns.take(async () => {
      const text = await this.#downloads.narInfo(hash);
      const offered = text === undefined ? undefined : this.#parse(text);
      if (offered && hashPart(offered.path) !== hash)
        throw invalid(`the cache answers for ${hash} with the narinfo of ${offered.path}`);
      if (offered && ownFileOf(offered)) this.#askedAlone++;
      return offered;
    });
    this.#known.set(hash, asking);
    asking.catch(() => this.#known.delete(hash));
    return asking;
  }

  /** Learns what it can of a closure in one request. A manifest that is malformed teaches nothing. */
  async learnClosure(root: PathHash): Promise<void> {
    const offers = await this.#downloads
      .manifest(root)
      .then((texts) => texts.map((text) => this.#parse(text)))
      .catch((error) =>
        hasCode(error, "invalid", "too-large", "damaged") ? [] : Promise.reject(error),
      );
    for (const offered of offers) this.#known.set(hashPart(offered.path), Promise.resolve(offered));
    if (offers.length === 1) this.#withoutManifest.add(root);
  }

  /** The roots whose manifests the cache lacks, and would have saved requests. Each is told once. */
  takeLackingManifests(): PathHash[] {
    const roots = this.#askedAlone >= WORTH_A_MANIFEST ? [...this.#withoutManifest] : [];
    this.#withoutManifest.clear();
    this.#askedAlone = 0;
    return roots.slice(0, MAX_ORDERED_MANIFESTS);
  }

  #parse(text: string): NarInfo {
    return parseNarInfo(text, this.#storeDir);
  }
}

/** Nothing for a path that an upstream serves. */
export function ownFileOf({ url }: NarInfo): NarName | undefined {
  const name = url.slice("nar/".length);
  return url.startsWith("nar/") && isNarName(name) ? name : undefined;
}

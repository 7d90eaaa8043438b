import type { NarthexClient } from "../../client/index.ts";
import { inBatches, mapAhead } from "../../codec/concurrency.ts";
import { plural, sumOf } from "../../codec/quantities.ts";
import { drain } from "../../codec/streams.ts";
import { NarthexError, notFound } from "../../errors.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { formatRealisation } from "../../nix/realisation.ts";
import {
  absolutePath,
  hashPart,
  isPathHash,
  type PathHash,
  type StoreDir,
  type StorePath,
} from "../../nix/store-path.ts";
import type { Output } from "../output.ts";
import type { Pusher, PushSettings } from "../push/pusher.ts";
import { addSignatures, copyLog } from "./extras.ts";
import { readNarInfo, readRealisation } from "./reading.ts";
import type { SourceCache } from "./source-cache.ts";

/** Only this many paths' closures are in memory at a time. */
const SLICE = 1000;

export interface ImportReport {
  imported: number;
  present: number;
  narBytes: number;
  /** How many of `present` gained signatures. */
  signed: number;
  logs: number;
  realisations: number;
  pending: number;
  /** References that the source does not have, as is usual for what is in its upstream. */
  absent: string[];
  failed: { path: string; reason: string }[];
}

export interface ImportSetup {
  readonly source: SourceCache;
  readonly storeDir: StoreDir;
  readonly client: NarthexClient;
  readonly pusher: Pusher;
  readonly settings: PushSettings;
  readonly output: Output;
}

type Items<T> = Iterable<T> | AsyncIterable<T>;

/** Keeps no state of its own: to resume, it asks the cache what is there. */
export class Importer {
  readonly report: ImportReport = {
    ...{ imported: 0, present: 0, narBytes: 0, signed: 0, logs: 0, realisations: 0, pending: 0 },
    absent: [],
    failed: [],
  };
  readonly #setup: ImportSetup;
  /** Every path that has been looked for, and why it is not in the cache if it is not. */
  readonly #seen = new Map<PathHash, "taken" | "absent" | "failed">();

  constructor(setup: ImportSetup) {
    this.#setup = setup;
  }

  async everything(list: (folder: string) => AsyncIterable<string>): Promise<void> {
    const { failed } = this.report;
    async function* hashes(): AsyncGenerator<PathHash> {
      for await (const key of list("")) {
        const hash = key.replace(/\.narinfo$/, "");
        if (hash !== key && isPathHash(hash)) yield hash;
        else if (hash !== key) failed.push({ path: key, reason: "no path has such a hash part" });
      }
    }
    for await (const slice of inBatches(hashes(), SLICE)) await this.#importClosures(slice);
    await this.#copyLogs(list("log"));
    await this.#copyRealisations(this.#listedRealisations());
    for await (const _ of list("debuginfo")) {
      this.#setup.output.warn("debuginfo/ is left behind, since it names the source's NAR files");
      break;
    }
  }

  /** Some paths, and the outputs of some realisations, by their keys. */
  async closures(hashes: readonly PathHash[], realisations: readonly string[]): Promise<void> {
    const { source, output } = this.#setup;
    const [roots, found] = [[...hashes], [] as string[]];
    await this.#each(realisations, String, async (key) => {
      roots.push(hashPart((await readRealisation(source, key)).outPath));
      found.push(key);
    });
    const served = await this.#importClosures(roots);
    const logs = served.flatMap(({ deriver }) => (deriver ? `log/${deriver}` : []));
    await this.#copyLogs(new Set(logs));
    await this.#copyRealisations(source.list ? this.#listedRealisations() : found, true);
    const isFloating = ({ ca, deriver }: NarInfo): boolean => ca?.method === "nar" && !!deriver;
    if (!source.list && realisations.length === 0 && served.some(isFloating)) {
      output.warn(
        "a web cache cannot list its realisations; name any that you need as sha256:…!out",
      );
    }
  }

  /** Returns the paths that the cache now serves. */
  async #importClosures(roots: readonly PathHash[]): Promise<NarInfo[]> {
    const { client, pusher, settings, storeDir, output } = this.#setup;
    const { report } = this;
    const infos = await this.#readClosures(roots);
    const lost = new Map<StorePath, string>();
    for (const path of infos.flatMap(({ references }) => references)) {
      if (this.#seen.get(hashPart(path)) === "failed") lost.set(path, "");
    }
    const outcome = await pusher.push(infos, { ...settings, includeUpstream: true, lost });
    for (const failure of outcome.failed) {
      const hash = hashPart(failure.path.slice(storeDir.length + 1) as StorePath);
      if (this.#seen.get(hash) !== "failed") report.failed.push(failure);
      this.#seen.set(hash, "failed");
    }
    report.imported += outcome.pushed.length;
    report.present += outcome.present.length;
    report.pending += outcome.pending;
    report.narBytes += sumOf(outcome.pushed, ({ narSize }) => narSize);
    await this.#each(
      settings.dryRun ? [] : outcome.present,
      ({ path }) => absolutePath(path, storeDir),
      async (info) => {
        if (await addSignatures(client, info, storeDir)) report.signed++;
      },
    );
    if (output.isChatty && infos.length > 0) {
      const { imported, present, failed } = report;
      const verb = settings.dryRun ? "to import" : "imported";
      output.note(`So far: ${imported} ${verb}, ${present} already there, ${failed.length} failed`);
    }
    return infos.filter(({ path }) => this.#seen.get(hashPart(path)) === "taken");
  }

  /** Leaves out what an earlier slice had. */
  async #readClosures(roots: readonly PathHash[]): Promise<NarInfo[]> {
    const { source, storeDir, output } = this.#setup;
    const infos: NarInfo[] = [];
    // A reference has a name, and a root only a hash.
    let wanted = new Map<PathHash, StorePath | undefined>(roots.map((hash) => [hash, undefined]));
    while (wanted.size > 0) {
      const level = [...wanted].filter(([hash]) => !this.#seen.has(hash));
      wanted = new Map();
      const nameOf = ([hash, path]: (typeof level)[number]): string =>
        path ? absolutePath(path, storeDir) : `${hash}.narinfo`;
      await this.#each(level, nameOf, async ([hash, path]) => {
        this.#seen.set(hash, "failed");
        const info = await readNarInfo(source, hash, storeDir);
        if (!info && !path) throw notFound("the source does not have it");
        this.#seen.set(hash, info ? "taken" : "absent");
        if (info) infos.push(info);
        else this.report.absent.push(nameOf([hash, path]));
        for (const reference of info?.references ?? []) wanted.set(hashPart(reference), reference);
        output.progress(`Read ${plural(this.#seen.size, "narinfo")}`);
      });
    }
    return infos;
  }

  async #copyLogs(keys: Items<string>): Promise<void> {
    const { client, source, settings, output } = this.#setup;
    await this.#each(settings.dryRun ? [] : keys, String, async (key) => {
      if (!(await copyLog(client, source, key))) return;
      output.progress(`Copied ${plural(++this.report.logs, "log")}`);
    });
  }

  async *#listedRealisations(): AsyncGenerator<string> {
    for (const folder of ["realisations", "build-trace-v2"]) {
      yield* this.#setup.source.list?.(folder) ?? [];
    }
  }

  /** With `isPartial`, those of other closures are nobody's loss. */
  async #copyRealisations(keys: Items<string>, isPartial = false): Promise<void> {
    const { client, source, settings, output } = this.#setup;
    await this.#each(settings.dryRun ? [] : keys, String, async (key) => {
      const realisation = await readRealisation(source, key);
      const state = this.#seen.get(hashPart(realisation.outPath));
      if (state === undefined && isPartial) return;
      if (state === "failed") throw notFound(`its output ${realisation.outPath} was not imported`);
      await client.uploads.putText(key, formatRealisation(realisation));
      output.progress(`Copied ${plural(++this.report.realisations, "realisation")}`);
    });
  }

  /** A failure is its item's alone, unless so many in a row meet an outage that all would. */
  async #each<T>(
    items: Items<T>,
    nameOf: (item: T) => string,
    work: (item: T) => Promise<void>,
  ): Promise<void> {
    const { jobs } = this.#setup.settings;
    let outages = 0;
    const attempt = async (item: T): Promise<void> => {
      try {
        await work(item);
        outages = 0;
      } catch (error) {
        if (!(error instanceof NarthexError)) throw error;
        const isOutage = error.code === "unavailable" || error.code === "unauthenticated";
        if (isOutage && ++outages > 2 * jobs) throw error;
        this.report.failed.push({ path: nameOf(item), reason: error.message });
      }
    };
    await drain(mapAhead(items, attempt, { budget: 2 * jobs }));
  }
}

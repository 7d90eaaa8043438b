import { LAYOUTS } from "../../castore/layout.ts";
import type { CacheDescription, NarthexClient } from "../../client/index.ts";
import type { CheckOptions, Standing } from "../../client/uploads.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { inBatches, mapConcurrently } from "../../codec/concurrency.ts";
import { refusalOf } from "../../contract/cache-limits.ts";
import { isServed } from "../../contract/path-states.ts";
import { NarthexError } from "../../errors.ts";
import { formatHash } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath, hashPart, type StorePath } from "../../nix/store-path.ts";
import { DifferenceSender } from "./differences.ts";
import type { Progress } from "./progress.ts";
import { type Ledger, type Route, Sender } from "./sender.ts";
import type { NarSource } from "./source.ts";

/** How often a path is sent, while collections keep taking what it needs. */
const MAX_ROUNDS = 6;
const CHECK_BATCH = 100;

/** A pending path is substitutable, so a stalled queue is no reason to fail or to hang. */
const VERDICT_PATIENCE = 2 * MINUTE;

export interface PushSettings {
  readonly jobs: number;
  /** Whether to wait until the server has ingested what was sent. */
  readonly wait: boolean;
  /** Whether to send what the cache already serves from an upstream. */
  readonly includeUpstream?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
  /** Hears what is about to be sent. */
  readonly onSending?: ((infos: readonly PathInfo[]) => void) | undefined;
  /** Paths that are not in the list because they failed. Their referrers fail too. */
  readonly lost?: ReadonlyMap<StorePath, string> | undefined;
}

export interface PushOutcome {
  /** In a dry run, what would be. */
  readonly pushed: PathInfo[];
  /** The cache had these already. */
  readonly present: PathInfo[];
  /** The cache serves these from an upstream. */
  readonly upstream: PathInfo[];
  /** The cache's limits would refuse these, so they were not sent. */
  readonly refused: ReadonlyMap<PathInfo, NarthexError>;
  readonly failed: { readonly path: string; readonly reason: string }[];
  /** How many of `pushed` the server has yet to ingest. */
  readonly pending: number;
}

export class Pusher {
  readonly cache: CacheDescription;
  readonly #route: Route;
  /** Across pushes, so that a later one can wait for the verdicts on an earlier one. */
  readonly #sent = new Set<StorePath>();

  static async open(client: NarthexClient, source: NarSource, progress: Progress): Promise<Pusher> {
    // Asking about no path has the server say what the token lacks, before anything is built.
    await client.uploads.check([]);
    const { layout, caches } = await client.server.caches();
    const cache = caches.find(({ name }) => name === client.http.cache);
    const { storeDir } = source;
    if (cache?.storeDir !== storeDir) {
      const message = `the cache is for ${cache?.storeDir}, and not ${storeDir}`;
      throw new NarthexError("misconfigured", message);
    }
    const differences = new DifferenceSender(client, LAYOUTS[layout], storeDir);
    return new Pusher(cache, { client, source, differences, progress });
  }

  private constructor(cache: CacheDescription, route: Route) {
    this.cache = cache;
    this.#route = route;
  }

  async push(closure: readonly PathInfo[], settings: PushSettings): Promise<PushOutcome> {
    const { includeUpstream, dryRun, onSending } = settings;
    const asked = await this.#standings(closure, { upstream: !includeUpstream, dryRun });
    const refused = new Map<PathInfo, NarthexError>();
    for (const [info, standing] of asked) {
      const refusal = this.cache.limits && refusalOf(this.cache.limits, info);
      if (refusal && !standing.isUpstream && this.#isLacking(info, standing))
        refused.set(info, refusal);
    }
    const standings = asked.filter(([info]) => !refused.has(info));
    const infosWhere = (test: (each: [PathInfo, Standing]) => unknown): PathInfo[] =>
      standings.filter(test).map(([info]) => info);
    const upstream = infosWhere(([, { isUpstream }]) => isUpstream);
    const pushed = infosWhere((each) => !each[1].isUpstream && this.#isLacking(...each));
    onSending?.(pushed);
    if (dryRun) {
      const present = infosWhere((each) => !this.#isLacking(...each));
      return { pushed, present, upstream, refused, failed: [], pending: 0 };
    }
    const own = standings.filter(([, { isUpstream }]) => !isUpstream);
    return { ...(await this.#complete(own, settings)), upstream, refused };
  }

  /** Of those that no upstream has either. */
  async removedAmong(infos: readonly PathInfo[]): Promise<Set<PathInfo>> {
    const standings = await this.#standings(infos, { upstream: true, dryRun: true });
    return new Set(
      standings.flatMap(([info, { wasRemoved, isUpstream }]) =>
        wasRemoved && !isUpstream ? [info] : [],
      ),
    );
  }

  #isLacking({ path, narHash, narSize }: PathInfo, standing: Standing): boolean {
    const { state, isReplaceable, claimed } = standing;
    if (state === "missing" || !isServed(state)) return true;
    const isDisputed =
      claimed !== undefined &&
      (claimed.narHash !== formatHash(narHash) || claimed.narSize !== narSize);
    return (isReplaceable || isDisputed) && !this.#sent.has(path);
  }

  /** Each round sends what the cache lacks, and ends by asking about the whole closure again. */
  async #complete(
    first: [PathInfo, Standing][],
    { jobs, wait, lost }: PushSettings,
  ): Promise<Omit<PushOutcome, "upstream" | "refused">> {
    const closure = first.map(([info]) => info);
    const ledger: Ledger = { sent: this.#sent, failures: new Map(lost), setbacks: new Map() };
    const { sent, failures, setbacks } = ledger;
    let isPatient = wait;
    for (let round = 0, standings = first; ; standings = await this.#standings(closure)) {
      const lacking: PathInfo[] = [];
      const pending: StorePath[] = [];
      for (const [info, standing] of standings) {
        if (standing.state === "rejected" && sent.has(info.path)) {
          failures.set(info.path, `the server rejected it: ${standing.reason}`);
        } else if (this.#isLacking(info, standing)) {
          if (!failures.has(info.path)) lacking.push(info);
        } else if (standing.state === "pending" && sent.has(info.path)) {
          pending.push(info.path);
        }
      }
      if (lacking.length === 0 && pending.length > 0 && isPatient) {
        isPatient = await this.#awaitVerdicts(new Set(pending));
      } else if (lacking.length > 0 && round < MAX_ROUNDS) {
        await this.#route.client.http.clock.sleep((round++ * SECOND) / 2);
        await new Sender(this.#route, ledger).sendAll(lacking, jobs);
      } else {
        for (const { path } of lacking) {
          failures.set(path, setbacks.get(path) ?? "it keeps being removed from the cache");
        }
        const served = closure.filter(({ path }) => !failures.has(path));
        const { storeDir } = this.#route.source;
        return {
          pushed: served.filter(({ path }) => sent.has(path)),
          present: served.filter(({ path }) => !sent.has(path)),
          failed: Array.from(failures, ([path, reason]) => ({
            path: absolutePath(path, storeDir),
            reason,
          })),
          pending: pending.length,
        };
      }
    }
  }

  /** Ingestion is what finds out that a NAR is not its path's. Returns false if it stalls. */
  async #awaitVerdicts(published: ReadonlySet<StorePath>): Promise<boolean> {
    const { client, progress } = this.#route;
    const { clock } = client.http;
    const pending = [...this.#sent].filter((path) => published.has(path));
    let changedAt = clock.now();
    for (let pause = 100; pending.length > 0; ) {
      if (clock.now() - changedAt > VERDICT_PATIENCE) return false;
      progress.waiting(pending.length);
      // Each question is a bucket read, so only those that were sent first are asked about.
      const oldest = pending.splice(0, CHECK_BATCH);
      const standings = await client.uploads.check(oldest.map(hashPart));
      const still = oldest.filter((_, at) => standings[at]?.state === "pending");
      if (still.length < oldest.length) changedAt = clock.now();
      if (still.length === 0) continue;
      pending.unshift(...still);
      await clock.sleep(pause);
      pause = Math.min(pause * 1.5, still.length < oldest.length ? SECOND : 3 * SECOND);
    }
    return true;
  }

  async #standings(
    infos: readonly PathInfo[],
    options?: CheckOptions,
  ): Promise<[PathInfo, Standing][]> {
    const answers = await mapConcurrently(inBatches(infos, CHECK_BATCH), (batch) =>
      this.#route.client.uploads.check(
        batch.map(({ path }) => hashPart(path)),
        options,
      ),
    );
    const standings = answers.flat();
    return infos.map((info, at) => [info, standings[at] ?? { state: "missing", reason: null }]);
  }
}

import { LAYOUTS } from "../../castore/layout.ts";
import type { NarthexClient } from "../../client/index.ts";
import type { Standing } from "../../client/uploads.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { inBatches, mapConcurrently } from "../../codec/concurrency.ts";
import { type ByteStream, tap } from "../../codec/streams.ts";
import { isServed } from "../../contract/path-states.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath, hashPart, type StorePath } from "../../nix/store-path.ts";
import { type Nix, storeDirectory } from "../nix/index.ts";
import { DifferenceSender } from "./differences.ts";
import type { Progress } from "./progress.ts";
import { inDependencyOrder } from "./schedule.ts";
import { narOf, type Source } from "./source.ts";
import { sendWhole } from "./whole.ts";

/** How often a path is sent, while collections keep taking what it needs. */
const MAX_ROUNDS = 6;
const DIFFERENCE_ATTEMPTS = 2;
const CHECK_BATCH = 100;

/** A pending path is substitutable, so a stalled queue is no reason to fail or to hang. */
const VERDICT_PATIENCE = 2 * MINUTE;

export interface PushSettings {
  readonly jobs: number;
  /** Whether to wait until the server has ingested what was sent. */
  readonly wait: boolean;
}

export interface PushOutcome {
  readonly pushed: PathInfo[];
  /** The cache had these already. */
  readonly present: PathInfo[];
  readonly failed: { readonly path: string; readonly reason: string }[];
  /** How many of `pushed` the server has yet to ingest. */
  readonly pending: number;
}

/** What became of the paths of one push so far. */
interface Ledger {
  readonly sent: Set<StorePath>;
  readonly failures: Map<StorePath, string>;
  /** Why the latest attempt did not last, where another may. */
  readonly setbacks: Map<StorePath, string>;
}

export class Pusher {
  readonly source: Source;
  readonly #client: NarthexClient;
  readonly #differences: DifferenceSender;
  readonly #progress: Progress;
  /** Across pushes, so that a later one can wait for the verdicts on an earlier one. */
  readonly #sent = new Set<StorePath>();

  static async open(client: NarthexClient, nix: Nix, progress: Progress): Promise<Pusher> {
    // Asking about no path has the server say what the token lacks, before anything is built.
    await client.uploads.check([]);
    const [{ layout, caches }, storeDir] = await Promise.all([
      client.server.caches(),
      nix.run(storeDirectory()),
    ]);
    const theirs = caches.find(({ name }) => name === client.http.cache)?.storeDir;
    if (theirs !== storeDir) {
      throw new NarthexError("misconfigured", `the cache is for ${theirs}, and not ${storeDir}`);
    }
    const differences = new DifferenceSender(client, LAYOUTS[layout], storeDir);
    return new Pusher(client, { nix, storeDir }, differences, progress);
  }

  private constructor(
    client: NarthexClient,
    source: Source,
    differences: DifferenceSender,
    progress: Progress,
  ) {
    this.source = source;
    this.#client = client;
    this.#differences = differences;
    this.#progress = progress;
  }

  /** Each round sends what the cache lacks, and ends by asking about the whole closure again. */
  async push(closure: readonly PathInfo[], { jobs, wait }: PushSettings): Promise<PushOutcome> {
    const ledger: Ledger = { sent: this.#sent, failures: new Map(), setbacks: new Map() };
    const { sent, failures, setbacks } = ledger;
    let isPatient = wait;
    for (let round = 0; ; ) {
      const lacking: PathInfo[] = [];
      const pending: PathInfo[] = [];
      for (const [info, { state, reason, isReplaceable }] of await this.#standings(closure)) {
        if (state === "rejected" && sent.has(info.path)) {
          failures.set(info.path, `the server rejected it: ${reason}`);
        } else if (
          state === "missing" ||
          !isServed(state) ||
          (isReplaceable && !sent.has(info.path))
        ) {
          if (!failures.has(info.path)) lacking.push(info);
        } else if (state === "pending" && sent.has(info.path)) {
          pending.push(info);
        }
      }
      if (lacking.length === 0 && pending.length > 0 && isPatient) {
        isPatient = await this.#awaitVerdicts(pending);
      } else if (lacking.length > 0 && round < MAX_ROUNDS) {
        await this.#client.http.clock.sleep((round++ * SECOND) / 2);
        await this.#sendAll(lacking, jobs, ledger);
      } else {
        for (const { path } of lacking) {
          failures.set(path, setbacks.get(path) ?? "it keeps being removed from the cache");
        }
        return this.#outcome(closure, ledger, pending.length);
      }
    }
  }

  #outcome(closure: readonly PathInfo[], { sent, failures }: Ledger, pending: number): PushOutcome {
    const served = closure.filter(({ path }) => !failures.has(path));
    return {
      pushed: served.filter(({ path }) => sent.has(path)),
      present: served.filter(({ path }) => !sent.has(path)),
      failed: Array.from(failures, ([path, reason]) => ({
        path: absolutePath(path, this.source.storeDir),
        reason,
      })),
      pending,
    };
  }

  async #sendAll(infos: readonly PathInfo[], jobs: number, ledger: Ledger): Promise<void> {
    const { sent, failures, setbacks } = ledger;
    this.#differences.forget();
    this.#progress.begin(
      infos.length,
      infos.reduce((sum, { narSize }) => sum + narSize, 0),
    );
    await inDependencyOrder(infos, jobs, async (info, references) => {
      const requireReferences = async (): Promise<void> => {
        const arrived = await references();
        const failed = info.references.find((path) => failures.has(path));
        if (failed) throw new NarthexError("not-found", `its reference ${failed} was not pushed`);
        if (!arrived) throw new NarthexError("conflict", "one of its references was not pushed");
      };
      try {
        await this.#send(info, requireReferences);
      } catch (error) {
        // These would be the same for every other path.
        const isGeneral = hasCode(error, "unavailable", "unauthenticated", "misconfigured");
        if (isGeneral || !(error instanceof NarthexError)) throw error;
        (error.code === "conflict" ? setbacks : failures).set(info.path, error.message);
        return false;
      }
      sent.add(info.path);
      this.#progress.published();
      return true;
    });
  }

  /** Content travels at once, but a path is published only after its references. */
  async #send(info: PathInfo, requireReferences: () => Promise<void>): Promise<void> {
    const differences = this.#differences;
    for (let attempt = 0; differences.suits(info) && attempt < DIFFERENCE_ATTEMPTS; attempt++) {
      // A server of format 1 has no such routes, and says "not-found".
      const giveUp = (error: unknown): false => {
        if (!hasCode(error, "conflict", "invalid", "too-large", "unsupported", "not-found"))
          throw error;
        // Only a piece that has gone is worth another try. Otherwise the whole NAR has the last word.
        if (error.code !== "conflict") attempt = DIFFERENCE_ATTEMPTS;
        differences.forget();
        return false;
      };
      const publish = await differences.send(info, () => this.#read(info)).catch(giveUp);
      await requireReferences();
      if (publish && (await publish().then(() => true, giveUp))) return;
    }
    const publish = await sendWhole(this.#client, this.source.storeDir, info, this.#read(info));
    await requireReferences();
    await publish();
  }

  #read(info: PathInfo): ByteStream {
    let position = 0;
    return tap(narOf(this.source, info), (piece) => {
      position += piece.length;
      this.#progress.readUpTo(info.path, position);
    });
  }

  /** Ingestion is what finds out that a NAR is not its path's. Returns false if it stalls. */
  async #awaitVerdicts(published: readonly PathInfo[]): Promise<boolean> {
    const { clock } = this.#client.http;
    let pending = published;
    let changedAt = clock.now();
    for (let pause = 100; pending.length > 0; pause = Math.min(pause * 1.5, 3 * SECOND)) {
      if (clock.now() - changedAt > VERDICT_PATIENCE) return false;
      this.#progress.waiting(pending.length);
      await clock.sleep(pause);
      const still = (await this.#standings(pending)).filter(([, { state }]) => state === "pending");
      if (still.length < pending.length) changedAt = clock.now();
      pending = still.map(([info]) => info);
    }
    return true;
  }

  async #standings(infos: readonly PathInfo[]): Promise<[PathInfo, Standing][]> {
    const answers = await mapConcurrently(inBatches(infos, CHECK_BATCH), (batch) =>
      this.#client.uploads.check(batch.map(({ path }) => hashPart(path))),
    );
    const standings = answers.flat();
    return infos.map((info, at) => [info, standings[at] ?? { state: "missing", reason: null }]);
  }
}

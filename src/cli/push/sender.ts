import type { NarthexClient } from "../../client/index.ts";
import type { BatchedPath } from "../../client/uploads.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { type ByteStream, collect, tap } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { type Group, inDependencyOrder } from "../../nix/schedule.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { batched, inBatchesFor } from "./batches.ts";
import type { DifferenceSender } from "./differences.ts";
import type { Progress } from "./progress.ts";
import type { NarSource } from "./source.ts";
import { sendWhole } from "./whole.ts";

const DIFFERENCE_ATTEMPTS = 2;

/** What became of the paths of one push so far. */
export interface Ledger {
  readonly sent: Set<StorePath>;
  readonly failures: Map<StorePath, string>;
  /** Why the latest attempt did not last, where another may. */
  readonly setbacks: Map<StorePath, string>;
}

export interface Route {
  readonly client: NarthexClient;
  readonly source: NarSource;
  readonly differences: DifferenceSender;
  readonly progress: Progress;
}

type Wait = () => Promise<unknown>;

/** One attempt at some paths. Content travels at once, but a path is published after its references. */
export class Sender {
  readonly #route: Route;
  readonly #ledger: Ledger;
  readonly #unpublished = new Set<StorePath>();

  constructor(route: Route, ledger: Ledger) {
    this.#route = route;
    this.#ledger = ledger;
  }

  async sendAll(infos: readonly PathInfo[], jobs: number): Promise<void> {
    const { differences, progress } = this.#route;
    differences.forget();
    progress.begin(
      infos.length,
      sumOf(infos, ({ narSize }) => narSize),
    );
    for (const { path } of infos) this.#unpublished.add(path);
    await inDependencyOrder(inBatchesFor(jobs, infos), jobs, async (group, references) => {
      const left = group.length > 1 ? await this.#sendBatch(group, references) : group;
      for (const info of left) {
        await this.#sendAlone(info, references).then(
          () => this.#published(info),
          (error) => this.#failed(info, error),
        );
      }
    });
  }

  /** Returns the paths that must go alone after all. */
  async #sendBatch(group: Group, references: Wait): Promise<Group> {
    const { client, source, progress } = this.#route;
    const nars = await source.readTogether?.(group);
    const packed = await mapConcurrently(group, async (info) => {
      try {
        const nar =
          nars?.get(info.path) ?? (await collect(source.read(info), info.narSize, "its NAR"));
        progress.readUpTo(info.path, nar.length);
        return batched(info, nar, source.storeDir);
      } catch (error) {
        return this.#failed(info, error);
      }
    });
    await references();
    const ready = new Map<StorePath, [PathInfo, BatchedPath]>();
    for (const [at, info] of group.entries()) {
      const obstacle = this.#obstacleTo(info, ready);
      if (packed[at] && obstacle) this.#failed(info, obstacle);
      else if (packed[at]) ready.set(info.path, [info, packed[at]]);
    }
    const infos = Array.from(ready.values(), ([info]) => info);
    const refusals = await client.uploads
      .putBatch(Array.from(ready.values(), ([, path]) => path))
      .catch((error) => {
        // An older server has no such route, and a firewall may object to one path of many.
        if (!hasCode(error, "not-found", "unsupported", "too-large", "invalid", "forbidden"))
          throw error;
      });
    if (!refusals) return infos;
    for (const [at, info] of infos.entries()) {
      const refusal = refusals[at];
      if (refusal) this.#failed(info, new NarthexError(refusal.code, refusal.message));
      else this.#published(info);
    }
    return [];
  }

  async #sendAlone(info: PathInfo, references: Wait): Promise<void> {
    const { client, source, differences } = this.#route;
    const requireReferences = async (): Promise<void> => {
      await references();
      const obstacle = this.#obstacleTo(info);
      if (obstacle) throw obstacle;
    };
    const attempts = !source.isRemote && differences.suits(info) ? DIFFERENCE_ATTEMPTS : 0;
    for (let attempt = 0; attempt < attempts; attempt++) {
      // A server of format 1 has no such routes, and says "not-found".
      const giveUp = (error: unknown): false => {
        if (!hasCode(error, "conflict", "invalid", "too-large", "unsupported", "not-found"))
          throw error;
        // Only a piece that has gone is worth another try. Otherwise the whole NAR has the last word.
        if (error.code !== "conflict") attempt = attempts;
        differences.forget();
        return false;
      };
      const publish = await differences.send(info, () => this.#read(info)).catch(giveUp);
      await requireReferences();
      if (publish && (await publish().then(() => true, giveUp))) return;
    }
    const publish = await sendWhole(client, source.storeDir, info, this.#read(info));
    await requireReferences();
    await publish();
  }

  /** `beside` are the paths that go before it in its own request. */
  #obstacleTo(info: PathInfo, beside?: ReadonlyMap<StorePath, unknown>): NarthexError | undefined {
    const needed = info.references.filter((path) => path !== info.path && !beside?.has(path));
    const failed = needed.find((path) => this.#ledger.failures.has(path));
    if (failed) return new NarthexError("not-found", `its reference ${failed} was not pushed`);
    if (!needed.some((path) => this.#unpublished.has(path))) return undefined;
    return new NarthexError("conflict", "one of its references was not pushed");
  }

  #published({ path }: PathInfo): void {
    this.#unpublished.delete(path);
    this.#ledger.sent.add(path);
    this.#route.progress.published();
  }

  #failed({ path }: PathInfo, error: unknown): undefined {
    // These would be the same for every other path.
    const isGeneral = hasCode(error, "unavailable", "unauthenticated", "misconfigured");
    if (isGeneral || !(error instanceof NarthexError)) throw error;
    const { setbacks, failures } = this.#ledger;
    (error.code === "conflict" ? setbacks : failures).set(path, error.message);
  }

  #read(info: PathInfo): ByteStream {
    const { source, progress } = this.#route;
    let position = 0;
    return tap(source.read(info), (piece) => {
      position += piece.length;
      progress.readUpTo(info.path, position);
    });
  }
}

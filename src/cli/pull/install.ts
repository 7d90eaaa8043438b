import { together } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { tap } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Daemon } from "./daemon.ts";
import type { Fetcher, Provenance } from "./fetcher.ts";
import type { LocalStore } from "./local-store.ts";
import type { Plan } from "./plan.ts";
import { Turns } from "./turns.ts";

/** Nix unpacks and hashes each NAR on one core, and some imports wait for the rest of their download. */
const IMPORTS_AT_ONCE = 4;
/** A path waits for its download to begin without keeping Nix from one that has arrived. */
const PATHS_AT_ONCE = 16;

export interface InstallOptions {
  /** The paths whose place the new ones take, such as a profile's. Their closures are the first bases. */
  readonly replaces?: readonly StorePath[] | undefined;
  readonly patches?: boolean | undefined;
  readonly onProgress?: ((progress: PullProgress) => void) | undefined;
}

export interface PullProgress {
  readonly done: number;
  readonly paths: number;
  readonly doneNarBytes: number;
  readonly narBytes: number;
  readonly downloadedBytes: number;
}

/** Adds a plan's paths to the store, each after its references. Returns where each came from. */
export async function install(
  store: LocalStore,
  fetcher: Fetcher,
  { elsewhere }: Plan,
  infos: readonly NarInfo[],
  { patches = true, replaces = [], onProgress }: InstallOptions,
): Promise<Map<StorePath, Provenance | "nix">> {
  const sources = new Map<StorePath, Provenance | "nix">();
  const progress = {
    done: 0,
    paths: infos.length,
    doneNarBytes: 0,
    narBytes: sumOf(infos, ({ narSize }) => narSize),
  };
  const report = (): void =>
    onProgress?.({ ...progress, downloadedBytes: fetcher.downloadedBytes });
  const [turns, imports] = [new Turns(PATHS_AT_ONCE), new Turns(IMPORTS_AT_ONCE)];
  const withNix = <T>(work: (daemon: Daemon) => Promise<T>): Promise<T> =>
    imports.take(() => store.alone(work));
  let hasFailed = false;
  const inTurn = (work: () => Promise<unknown>): Promise<unknown> =>
    turns.take(async () => {
      try {
        if (!hasFailed) await work();
      } catch (error) {
        hasFailed = true;
        throw error;
      }
    });
  const substitute = (path: StorePath, why: string): Promise<void> =>
    withNix((daemon) => daemon.substitute(path)).catch((cause) => {
      throw new NarthexError("not-found", `${why}, and Nix's substituters lack it too`, {
        cause,
      });
    });
  const add = async (info: NarInfo): Promise<void> => {
    const source = await fetcher
      .withNar(info, (offered, nar) => withNix((daemon) => daemon.add(offered, tap(nar, count))))
      .catch(async (error) => {
        // Nix has other substituters, and decoders for larger windows and more formats.
        if (!hasCode(error, "not-found", "too-large", "unsupported")) throw error;
        return substitute(info.path, error.message).then(() => "nix" as const);
      });
    sources.set(info.path, source);
    progress.done++;
    report();
  };
  function count({ length }: Uint8Array): void {
    progress.doneNarBytes = Math.min(progress.doneNarBytes + length, progress.narBytes);
    report();
  }

  await fetcher.prefetch(infos, patches ? replaces : undefined);
  store.connectAhead(Math.min(infos.length, IMPORTS_AT_ONCE));
  const installed = new Map<StorePath, Promise<unknown>>();
  for (const path of elsewhere)
    installed.set(
      path,
      inTurn(() => substitute(path, `the cache lacks the reference ${path}`)),
    );
  for (const info of infos) {
    const references = Promise.all(info.references.map((path) => installed.get(path)));
    installed.set(
      info.path,
      references.then(() => inTurn(() => add(info))),
    );
  }
  await together(...installed.values());
  await fetcher.orderWhatWasMissed();
  return sources;
}

import type { NarthexClient } from "../../client/client.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { BuildPlanner } from "./derivations.ts";
import type { Provenance } from "./fetcher.ts";
import { Fetcher } from "./fetcher.ts";
import type { InstallOptions } from "./install.ts";
import { install } from "./install.ts";
import { LocalStore } from "./local-store.ts";
import type { PullTarget } from "./plan.ts";
import { Plan } from "./plan.ts";
import { downloadSizeOf } from "./prefetcher.ts";

export interface PullOptions extends InstallOptions {
  /** Only find out what would be pulled. */
  readonly dryRun?: boolean | undefined;
}

export interface Pulled {
  /** What the store lacked, references first. A dry run has no sources. */
  readonly paths: readonly {
    readonly path: StorePath;
    readonly narSize: number;
    readonly fileSize: number;
    readonly source?: Provenance | "nix";
  }[];
  /** The paths that the targets stand for, if the store has them all now. */
  readonly outputs: readonly StorePath[] | undefined;
  /** Targets that neither the store nor the cache has. */
  readonly missing: readonly StorePath[];
  /** Derivations that Nix will still have to build. */
  readonly toBuild: readonly StorePath[];
  readonly downloadedBytes: number;
  /** What Nix would have downloaded. */
  readonly fileBytes: number;
}

/** Opens a Nix store for pulling from a cache. All that it has been asked for stays until it is closed. */
export function openStore(client: NarthexClient, store?: string): Promise<LocalStore> {
  return LocalStore.open(
    store,
    client.downloads.cacheInfo().then(({ storeDir }) => storeDir),
  );
}

/** Brings the closures of the targets from a cache into a store. Nix checks every signature. */
export async function pull(
  client: NarthexClient,
  store: LocalStore,
  targets: readonly PullTarget[],
  options: PullOptions = {},
): Promise<Pulled> {
  const fetcher = new Fetcher(client, store);
  const paths = new Map<StorePath, Pulled["paths"][number]>();
  const carryOut = async (plan: Plan): Promise<void> => {
    const infos = await plan.finish();
    const sources = options.dryRun
      ? undefined
      : await install(store, fetcher, plan, infos, options);
    for (const info of infos) {
      const { path, narSize } = info;
      paths.set(path, {
        path,
        narSize,
        fileSize: downloadSizeOf(info),
        source: sources?.get(path),
      });
    }
  };

  // A derivation must be in the store before it can be read.
  const missing: StorePath[] = [];
  const first = new Plan(store, fetcher.narInfos);
  const named = targets.map((target) => (typeof target === "string" ? target : target.derivation));
  for (const [index, isThere] of (
    await Promise.all(named.map((path) => first.add(path)))
  ).entries())
    if (!isThere) missing.push(named[index] as StorePath);
  await carryOut(first);

  const second = new Plan(store, fetcher.narInfos);
  const builds = new BuildPlanner(store, second);
  const outputs = await Promise.all(
    targets.map(async (target) => {
      if (typeof target === "string") return target;
      return (await store.take(target.derivation))
        ? builds.add(target.derivation, target.outputs)
        : undefined;
    }),
  );
  await carryOut(second);

  const held = await Promise.all(outputs.flat().map((path) => path && store.take(path)));
  return {
    paths: [...paths.values()],
    outputs: held.includes(undefined) ? undefined : held.flatMap((each) => each?.path ?? []),
    missing,
    toBuild: [...builds.toBuild],
    downloadedBytes: fetcher.downloadedBytes,
    fileBytes: sumOf(paths.values(), ({ fileSize }) => fileSize),
  };
}

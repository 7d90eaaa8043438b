import type { NarthexClient } from "../../client/index.ts";
import { compress } from "../../codec/compression/compress.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { formatRealisation } from "../../nix/realisation.ts";
import { absolutePath, type StorePath } from "../../nix/store-path.ts";
import { buildLog } from "../nix/index.ts";
import { derivationsUnder, LOCAL, realisationsOf, unlessAbsent } from "./derivers.ts";
import type { Source } from "./source.ts";
import { withSpooled } from "./spool.ts";

/** Sends the build logs that this machine has and the cache lacks. Returns how many. */
export async function pushLogs(
  { uploads }: NarthexClient,
  { nix, storeDir }: Source,
  infos: readonly PathInfo[],
): Promise<number> {
  const outputs = new Map(infos.flatMap(({ deriver, path }) => (deriver ? [[deriver, path]] : [])));
  const sent = await mapConcurrently(outputs, async ([deriver, output]) => {
    const key = `log/${deriver}`;
    if (await uploads.has(key)) return false;
    const log = nix.stream(buildLog(absolutePath(output, storeDir), LOCAL));
    return withSpooled(compress("zstd", log), (file) =>
      uploads.put(key, { ...file, contentEncoding: "zstd" }),
    ).then(
      () => true,
      (error) => unlessAbsent(error, false),
    );
  });
  return sent.filter(Boolean).length;
}

/** Sends the realisations that lead to these paths. Returns how many. */
export async function pushRealisations(
  { uploads }: NarthexClient,
  source: Source,
  infos: readonly PathInfo[],
  named: readonly StorePath[],
): Promise<number> {
  // A path's deriver is the resolved derivation, while Nix first asks about the one it evaluated.
  const candidates = [...named, ...infos.flatMap(({ deriver }) => deriver ?? [])];
  const known = await realisationsOf(source, await derivationsUnder(source, candidates));
  const served = new Set(infos.map(({ path }) => path));
  const wanted = new Map(
    known.flatMap((each) => (served.has(each.outPath) ? [[each.key, each]] : [])),
  );
  await mapConcurrently(wanted, ([key, each]) => uploads.putText(key, formatRealisation(each)));
  return wanted.size;
}

import type { NarthexClient } from "../../client/index.ts";
import { compress } from "../../codec/compression/compress.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { hasCode } from "../../errors.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { formatRealisation } from "../../nix/realisation.ts";
import { absolutePath, type StorePath } from "../../nix/store-path.ts";
import { buildLog, NixError, pathInfo, realisations, showDerivations } from "../nix/index.ts";
import type { Source } from "./source.ts";
import { withSpooled } from "./spool.ts";

/** Otherwise Nix asks every substituter about all that is not here. */
const LOCAL = { settings: { substitute: false, substituters: "" } };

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
  { nix, storeDir }: Source,
  infos: readonly PathInfo[],
  named: readonly StorePath[],
): Promise<number> {
  const absolute = (path: StorePath): string => absolutePath(path, storeDir);
  // A path's deriver is the resolved derivation, while Nix first asks about the one it evaluated.
  const candidates = new Set([...named, ...infos.flatMap(({ deriver }) => deriver ?? [])]);
  const { found } = await nix.run(pathInfo(Array.from(candidates, absolute), LOCAL));
  const derivations = await nix.run(
    showDerivations(
      found.map(({ path }) => absolute(path)),
      { recursive: true },
    ),
  );
  const unaddressed = [...derivations].filter(([, { outputs }]) =>
    [...outputs.values()].some(({ kind }) => kind === "floating" || kind === "deferred"),
  );
  const known = await mapConcurrently(unaddressed, ([path]) =>
    nix.run(realisations([`${absolute(path)}^*`], LOCAL)).catch((error) => unlessAbsent(error, [])),
  );
  const served = new Set(infos.map(({ path }) => path));
  const wanted = new Map(
    known.flat().flatMap((each) => (served.has(each.outPath) ? [[each.key, each]] : [])),
  );
  await mapConcurrently(wanted, ([key, each]) => uploads.putText(key, formatRealisation(each)));
  return wanted.size;
}

function unlessAbsent<T>(error: unknown, instead: T): T {
  if (error instanceof NixError && hasCode(error, "not-found")) return instead;
  throw error;
}

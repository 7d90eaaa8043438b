import { Command } from "commander";
import type { NarthexClient } from "../../client/client.ts";
import { plural } from "../../codec/quantities.ts";
import { invalid, notFound } from "../../errors.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { inDependencyOrder, inGroups } from "../../nix/schedule.ts";
import type { PathHash, StoreDir, StorePath } from "../../nix/store-path.ts";
import { absolutePath, hashPart, isPathHash, parseStoreDir } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import { namedPaths, takingPaths } from "../named-paths.ts";
import type { Output } from "../output.ts";
import { NarInfos } from "../pull/narinfos.ts";
import { warnOfGaps } from "./pin.ts";

interface PromoteOptions {
  readonly from: string;
  readonly to: string;
  readonly pin?: string;
}

/** Most of them wait for their references at any time. */
const AT_ONCE = 48;

export function promoteCommand(context: Context): Command {
  const command = takingPaths(new Command("promote"))
    .description(
      "copy closures from one cache to another inside the server, with their logs and realisations",
    )
    .requiredOption("--from <cache>", "the cache that has them")
    .requiredOption("--to <cache>", "the cache that is to sign and serve them")
    .option("--pin <name>", "then pin the one path that is named there");
  return command.action(async (_, { from, to, pin }: PromoteOptions) => {
    const { output } = context;
    const [source, target] = [clientOf(context, from), clientOf(context, to)];
    if (source.http.origin !== target.http.origin)
      throw invalid("both caches must be on one server; narthex import copies from another");
    const roots = (await namedPaths(context, command, "promote", source)).map(hashPart);
    const [only, ...others] = roots;
    if (pin !== undefined && (!only || others.length > 0))
      throw invalid("--pin takes exactly one path");

    const storeDir = parseStoreDir((await source.server.cache()).storeDir);
    const { infos, missing } = await closureIn(source, storeDir, roots);
    const absolute = (path: StorePath): string => absolutePath(path, storeDir);
    const promoted = (await copyAll(output, source.http.cache, target, infos)).map(absolute);
    const outputs = infos.map(({ path }) => hashPart(path));
    const { copied: realisations, refused } = await target.promotions.copyRealisations(
      source.http.cache,
      outputs,
    );
    const pinned = only && pin !== undefined ? await target.retention.pin(pin, only) : undefined;

    const present = infos.length - promoted.length;
    output.result(
      {
        url: target.url,
        promoted,
        present,
        realisations,
        missing: missing.map(absolute),
        pin: pinned,
      },
      () => [
        [
          `Promoted ${plural(promoted.length, "path")} to ${target.url}`,
          present > 0 && `${present} already there or upstream`,
          realisations > 0 && plural(realisations, "realisation"),
        ]
          .filter(Boolean)
          .join("; "),
        ...(pinned ? [`Pinned ${pinned.path} as ${pinned.name}`] : []),
      ],
    );
    if (refused > 0)
      output.warn(
        `${plural(refused, "realisation")} stayed behind, for want of a trusted uploader's signature`,
      );
    if (pinned) warnOfGaps(output, pinned);
    else
      for (const path of missing)
        output.warn(`${source.http.cache} lacks ${absolute(path)}, so that was not copied`);
  });
}

function clientOf(context: Context, cache: string): NarthexClient {
  return context.client(context.targetNamed(cache));
}

async function closureIn(
  source: NarthexClient,
  storeDir: StoreDir,
  roots: readonly PathHash[],
): Promise<{ infos: NarInfo[]; missing: StorePath[] }> {
  const offers = new NarInfos(source, storeDir);
  const found = { infos: [] as NarInfo[], missing: [] as StorePath[] };
  const visit = async (path: StorePath | PathHash): Promise<void> => {
    if (offers.has(hashPart(path))) return;
    const info = await offers.get(hashPart(path));
    if (info) {
      found.infos.push(info);
      await Promise.all(info.references.map(visit));
    } else if (isPathHash(path))
      throw notFound(`the cache ${source.http.cache} has no path with the hash ${path}`);
    else found.missing.push(path);
  };
  await Promise.all(roots.map(visit));
  return found;
}

/** The first refusal ends it. What was copied by then is whole, and the next try skips it. */
async function copyAll(
  output: Output,
  from: string,
  { promotions }: NarthexClient,
  infos: readonly PathInfo[],
): Promise<StorePath[]> {
  const promoted: StorePath[] = [];
  const done = new Set<StorePath>();
  const members = new Set(infos.map(({ path }) => path));
  await inDependencyOrder(
    inGroups(infos, () => false),
    AT_ONCE,
    async ([info], references) => {
      if (!info) return;
      const { path } = info;
      const file = await promotions.copyNar(from, hashPart(path));
      await references();
      if (info.references.some((each) => each !== path && members.has(each) && !done.has(each)))
        return;
      if (file) await promotions.publish(from, hashPart(path), file);
      if (file) promoted.push(path);
      output.progress(`Promoting: ${done.add(path).size} of ${plural(infos.length, "path")}`);
    },
  );
  return promoted;
}

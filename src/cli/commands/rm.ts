import { basename } from "node:path";
import { Command } from "commander";
import type { AuditFilter } from "../../client/audit.ts";
import type { Deletion, DeletionOptions, RetentionMethods } from "../../client/retention.ts";
import { inBatches, toArray } from "../../codec/concurrency.ts";
import { MAX_PATHS_PER_DRY_RUN } from "../../contract/retention.ts";
import { invalid } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseSince } from "../input.ts";
import { namedPaths, takingPaths } from "../named-paths.ts";
import type { Output } from "../output.ts";

/** Each path costs the server about fourteen bucket calls, so a turn takes about a minute. */
const TURN = 200;

interface RmOptions {
  readonly referrers?: boolean;
  readonly dryRun?: boolean;
  readonly ban?: boolean | undefined;
  readonly despiteHeirs?: boolean;
  readonly pushedBy?: string;
  readonly since?: string;
}

interface Report extends Deletion {
  readonly dryRun: boolean | undefined;
  readonly realisations?: string[];
}

export function rmCommand(context: Context): Command {
  const command = takingPaths(new Command("rm"))
    .description("delete paths from the cache, or none if any is refused")
    .option("--referrers", "also delete all that depends on them")
    .option(
      "--pushed-by <id>",
      "delete what this token, OIDC subject or repository pushed, with its referrers and realisations",
    )
    .option(
      "--since <time>",
      "with --pushed-by: only from a date on, or from so long ago, such as 7d",
      parseSince,
    )
    .option("--ban", "refuse these very NARs from now on; a different build may be pushed")
    .option("--despite-heirs", "even if a cache that inherits from this one has them pinned")
    .option("--dry-run", "check, and list what would be deleted");
  return command.action(async (given: string[], options: RmOptions) => {
    const { pushedBy: by, since, dryRun } = options;
    if (by === undefined && since) command.error("error: --since needs --pushed-by");
    if (by !== undefined && (given.length > 0 || command.opts().stdin || by === ""))
      command.error("error: --pushed-by takes an id, and no paths");
    const client = context.client();
    const pushed = by === undefined ? undefined : await pushedBy(context, { by, since }, options);
    const paths = pushed?.paths ?? (await namedPaths(context, command, "delete"));
    if (paths.length > MAX_PATHS_PER_DRY_RUN)
      throw invalid(
        `one deletion takes ${MAX_PATHS_PER_DRY_RUN} paths, and these are ${paths.length}`,
      );

    const report: Report = { deleted: [], dryRun, ...(pushed && { realisations: [] }) };
    const order = {
      dryRun,
      referrers: options.referrers || pushed !== undefined,
      ban: options.ban,
      despiteHeirs: options.despiteHeirs,
    };
    try {
      for await (const { deleted, final, restorableUntil } of deleteInTurns(
        client.retention,
        paths,
        order,
      )) {
        report.deleted.push(...deleted);
        report.restorableUntil ??= restorableUntil;
        if (final) report.final = [...(report.final ?? []), ...final];
      }
      for (const key of pushed?.realisations ?? []) {
        if (!dryRun) await client.retention.deleteRealisation(key);
        report.realisations?.push(key);
      }
    } catch (error) {
      if (report.deleted.length > 0) show(context.output, report, options);
      throw error;
    }
    show(context.output, report, { ...options, ban: options.ban && paths.length > 0 });
  });
}

async function pushedBy(
  context: Context,
  filter: AuditFilter,
  { ban }: RmOptions,
): Promise<{ paths: string[]; realisations: string[] }> {
  const { audit, http } = context.client();
  const [pushes = [], realisations = [], moves = []] = await Promise.all(
    (["paths", "realisations", "pins"] as const).map((kind) =>
      toArray(audit.authored(kind, filter)),
    ),
  );
  // What has been deleted already can still be banned.
  const concerned = pushes.filter(
    ({ stands, details }) => stands || (ban && details.includes("removed")),
  );
  const paths = [...new Set(concerned.map(({ subject }) => subject))];
  if (paths.length + realisations.length === 0)
    context.output.warn(
      `the cache ${http.cache} holds nothing that ${filter.by} pushed; narthex audit --by shows all caches`,
    );
  for (const pin of new Set(moves.map(({ subject }) => subject)))
    context.output.warn(
      `${filter.by} has also moved the pin ${pin}; see narthex pin history ${pin}`,
    );
  return { paths, realisations: realisations.map(({ subject }) => subject) };
}

function show(output: Output, report: Report, { ban }: RmOptions): void {
  const { deleted, dryRun, realisations = [], restorableUntil, final = [] } = report;
  const verb = dryRun ? "Would delete" : "Deleted";
  output.result(report, () => [
    ...deleted.map((path) => `${verb} ${path}`),
    ...realisations.map((key) => `${verb} the realisation ${key}`),
  ]);
  if (!output.isChatty) return;
  for (const path of final) output.note(`${path} is not ingested, and so cannot be restored.`);
  if (ban && !dryRun) output.note("The ban lasts until `narthex unban`.");
  else if (restorableUntil && deleted.length > final.length)
    output.note(
      `\`narthex restore\` undoes this until ${restorableUntil}, unless someone runs \`narthex gc\` first.`,
    );
}

/** What is too much for one request is checked as a whole, and then deleted in turns, referrers first. */
async function* deleteInTurns(
  retention: RetentionMethods,
  paths: readonly string[],
  { ban, ...options }: Omit<DeletionOptions, "ban"> & { ban: boolean | undefined },
): AsyncGenerator<Deletion> {
  if (paths.length === 0) return;
  // A referrer is not banned, since a sound rebuild of it may have the very same NAR.
  const whole = { ...options, ban: ban ? paths : undefined };
  if (options.dryRun || (!options.referrers && paths.length <= TURN))
    return yield await retention.deletePaths(paths, whole);
  const { deleted } = await retention.deletePaths(paths, { ...whole, dryRun: true });
  const [named, planned] = [paths, deleted].map((some) => new Set(some.map(hashIn)));
  const goneBefore = ban ? paths.filter((path) => !planned?.has(hashIn(path))) : [];
  for await (const some of inBatches([...deleted, ...goneBefore], TURN))
    yield await retention.deletePaths(some, {
      despiteHeirs: options.despiteHeirs,
      ban: ban ? some.filter((path) => named?.has(hashIn(path))) : undefined,
    });
}

function hashIn(path: string): string {
  return basename(path).slice(0, 32);
}

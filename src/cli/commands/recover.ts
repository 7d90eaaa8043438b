import { Command } from "commander";
import type { NarthexClient } from "../../client/client.ts";
import { inBatches, mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { validate } from "../../codec/json.ts";
import { parsePathReference } from "../../contract/retention.ts";
import { TokenIdSchema } from "../../contract/tokens.ts";
import { conflict, hasCode, invalid } from "../../errors.ts";
import { referencesFirst } from "../../nix/schedule.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, parseStoreDir } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import { collecting, confirm, parseSince } from "../input.ts";
import { NarInfos } from "../pull/narinfos.ts";
import { describeVerification } from "./verify.ts";

interface RecoverOptions {
  readonly keepToken?: string[];
  readonly since?: string;
  readonly yes?: boolean;
}

export function recoverCommand(context: Context): Command {
  return new Command("recover")
    .description("put a bucket in order that was restored from a backup, and revoke its tokens")
    .option(
      "--keep-token <id>",
      "a token that is known to be good; may be repeated",
      collecting((text) => validate(TokenIdSchema, text, "the id")),
    )
    .option(
      "--since <time>",
      "when the backup began, to go on after a recovery that was cut short",
      parseSince,
    )
    .option("-y, --yes", "do not ask")
    .action(async ({ keepToken = [], yes, ...options }: RecoverOptions) => {
      const { output } = context;
      const { maintenance, tokens, server } = context.client();
      const since = options.since ?? (await maintenance.lastHold())?.since;
      if (!since)
        throw conflict(
          "this bucket has no hold, so it is no backup that `narthex gc --hold` guarded, or is recovered already",
        );
      // A live bucket has a hold too, if a backup has died.
      const question = `Was this bucket just restored from a backup that began at ${since}? This revokes its tokens.`;
      if (!(yes || (await confirm(question))))
        throw invalid("nothing was changed: this needs a yes, or --yes");
      if (output.isChatty) output.note(`If this is cut short, run it again with --since ${since}`);
      // The backup knows of no revocation that came after it.
      await tokens.revokeAll(keepToken);
      await maintenance.release();
      const dropped: string[] = [];
      for (const { name } of (await server.caches()).caches)
        dropped.push(...(await dropIncomplete(context, context.client({ cache: name }), since)));
      await maintenance.reindex();
      const report = await maintenance.awaitVerification(
        (await maintenance.startVerification()).id,
      );
      output.result({ since, keptTokens: keepToken, dropped, verification: report }, () => [
        `The backup began at ${since}. \`narthex audit\` shows nothing that was done after it ended.`,
        `Revoked every token but yours${keepToken.length > 0 ? ` and ${keepToken.join(", ")}` : ""}`,
        ...dropped.map((path) => `Deleted ${path}, whose closure the backup caught only in part`),
        ...describeVerification(report),
      ]);
      if (report.error || report.findings.some(({ kind }) => kind === "damaged"))
        process.exitCode = 1;
    });
}

/** A copy takes time, so of the paths that were pushed meanwhile it may have some without their references. */
async function dropIncomplete(
  { output }: Context,
  client: NarthexClient,
  since: string,
): Promise<string[]> {
  const pushes = await toArray(client.audit.authored("paths", { since }));
  const offers = new NarInfos(client, parseStoreDir((await client.server.cache()).storeDir));
  const hashes = new Set(pushes.map(({ subject }) => parsePathReference(subject)));
  const late = (await mapConcurrently(hashes, (hash) => offers.get(hash))).filter(
    (each) => each !== undefined,
  );
  const incomplete = new Set<StorePath>();
  for (const { path, references } of referencesFirst(late)) {
    const found = await mapConcurrently(
      references,
      async (each) => !incomplete.has(each) && offers.get(hashPart(each)),
    );
    if (!found.every(Boolean)) incomplete.add(path);
  }
  const dropped: string[] = [];
  try {
    for await (const some of inBatches([...incomplete].reverse(), 200))
      dropped.push(...(await client.retention.deletePaths(some)).deleted);
  } catch (error) {
    if (!hasCode(error, "conflict")) throw error;
    output.warn(`some paths of ${client.http.cache} lack references, and stay: ${error.message}`);
  }
  return dropped;
}

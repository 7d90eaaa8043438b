import { Command } from "commander";
import type { AuditFilter } from "../../client/audit.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import type { AuditEntry } from "../../contract/audit.ts";
import { AUTHORED, describeAuthor } from "../../contract/audit.ts";
import { hasCode } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseSince } from "../input.ts";

export function auditCommand(context: Context): Command {
  return new Command("audit")
    .description("show who pushed, pinned, deleted and changed what, in all caches or in --cache")
    .option(
      "--by <id>",
      "a token's id or name, an OIDC subject or a repository; * matches anything",
    )
    .option("--since <time>", "a date, or how long ago, such as 7d", parseSince)
    .action(async (filter: AuditFilter) => {
      const { output } = context;
      const { audit, tokens } = context.client();
      const { cache: chosen } = context.options();
      const caches = chosen === undefined ? Object.keys((await tokens.whoami()).caches) : [chosen];
      const refusals: unknown[] = [];
      const unlessRefused = (error: unknown): AuditEntry[] => {
        if (!hasCode(error, "unauthenticated", "forbidden")) throw error;
        refusals.push(error);
        return [];
      };
      const log = await toArray(audit.log(filter)).catch(unlessRefused);
      const lacksLog = refusals.length > 0;
      const authored = await mapConcurrently(caches, async (cache) => {
        const lists = AUTHORED.map((kind) =>
          toArray(context.client({ cache }).audit.authored(kind, filter)),
        );
        return Promise.all(lists).then((all) => all.flat(), unlessRefused);
      });
      if (refusals.length > caches.length) throw refusals.at(-1);
      const entries = [
        ...log.filter(({ cache }) => cache === (chosen ?? cache)),
        ...authored.flat(),
      ].sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
      output.result({ entries }, () => entries.flatMap(describe));
      if (!output.isChatty) return;
      if (entries.length === 0) output.note("Nothing was found.");
      if (lacksLog) output.note("Deletions and changes of settings are shown only to an admin.");
    });
}

function describe({ at, by, action, cache, subject, details }: AuditEntry): string[] {
  const line = [at.replace(/\.\d+/, ""), describeAuthor(by), cache ?? "-", action, subject].join(
    "  ",
  );
  return [line, ...details.map((detail) => `    ${detail}`)].map((each) =>
    each.replaceAll("\n", " "),
  );
}

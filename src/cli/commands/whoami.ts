import { Command } from "commander";
import type { Whoami } from "../../client/index.ts";
import type { Context } from "../context.ts";
import { warnOfUnknownCache } from "../identity.ts";
import { table } from "../output.ts";

export function whoamiCommand(context: Context): Command {
  return new Command("whoami")
    .description("show who the server takes you for, and what you may do")
    .action(async () => {
      const whoami = await context.client().tokens.whoami();
      context.output.result(whoami, describe);
      warnOfUnknownCache(context.output, context.target(), Object.keys(whoami.caches));
    });
}

function describe({ identities, caches }: Whoami): string[] {
  const who = identities.flatMap(({ name, kind, id, permissions, expiresAt }) => [
    ["Name", name],
    ["Kind", id ? `${kind}, id ${id}` : kind],
    ["Permissions", permissions.join(" ") || "none"],
    ["Expires", expiresAt ?? "never"],
  ]);
  return table([
    ...(who.length > 0 ? who : [["Name", "anonymous"]]),
    ...Object.entries(caches).map(([name, actions]) => [`Cache ${name}`, actions.join(" ")]),
  ]);
}

import { Command } from "commander";
import type { Context } from "../context.ts";
import { showIdentity } from "../identity.ts";

export function whoamiCommand(context: Context): Command {
  return new Command("whoami")
    .description("show who the server takes you for, and what you may do")
    .action(async () =>
      showIdentity(context.output, context.target(), await context.client().tokens.whoami()),
    );
}

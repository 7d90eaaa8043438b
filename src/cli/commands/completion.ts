import { Argument, Command } from "commander";
import { placesIn } from "../completion/places.ts";
import { SCRIPTS } from "../completion/scripts.ts";
import type { Context } from "../context.ts";

export function completionCommand({ output }: Context): Command {
  return new Command("completion")
    .description("print a script that completes commands and flags in your shell")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS, _, command: Command) => {
      const script = SCRIPTS[shell](placesIn(command.parent ?? command));
      output.result({ script }, () => script);
    });
}

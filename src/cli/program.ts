import { Command, CommanderError } from "commander";
import { hasCode, messageOf, NarthexError } from "../errors.ts";
import { COMMANDS, type Commands } from "./commands/index.ts";
import { Context, type GlobalOptions } from "./context.ts";
import { addExamples, wordsOf } from "./help.ts";
import { printable } from "./output.ts";

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

interface CommandLine {
  readonly program: Command;
  readonly context: Context;
}

/** The whole command line, with `more` after the built-in commands. */
export async function createProgram(more: Commands, version?: string): Promise<CommandLine> {
  const line = withoutCommands(version);
  await addCommands(line, more);
  return line;
}

/**
 * Runs the command line. A command fails by throwing, or by setting `process.exitCode` once it has
 * printed its result.
 */
export async function main(more: Commands, version?: string): Promise<void> {
  const { program, context } = withoutCommands(version);
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // The reader has seen enough, as `head` does.
    if (error.code !== "EPIPE") report(context, error);
    process.exit();
  });
  process.stderr.on("error", () => {});
  try {
    const [chosen] = program.parseOptions(process.argv.slice(2)).operands;
    await addCommands({ program, context }, more, chosen);
    await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode && EXIT_USAGE;
    else report(context, error);
  }
}

function withoutCommands(version: string | undefined): CommandLine {
  const program = new Command("narthex")
    .description("A deduplicating Nix binary cache")
    .option("--url <url>", "the server, or one of its caches (default: NARTHEX_URL, or the login)")
    .option("--token <token>", "the token (default: NARTHEX_TOKEN, or the login)")
    .option("--cache <name>", "the cache (default: the one in the URL, `narthex default`, or main)")
    .option("--json", "print the result as JSON");
  if (version) program.version(version);
  const context = new Context(() => program.opts<GlobalOptions>());
  program.commandsGroup("Help:").helpCommand(true);
  program.hook("preAction", (_, command) => warnOfIdleOptions(context, command));
  configure(program);
  return { program, context };
}

/** Adds only the chosen command, unless all are needed: for help, a suggestion or completion. */
async function addCommands(
  { program, context }: CommandLine,
  more: Commands,
  chosen?: string,
): Promise<void> {
  const all = Object.entries({ ...COMMANDS, "Running a server:": more }).flatMap(
    ([heading, commands]) =>
      Object.entries(commands).map(([name, load]) => ({ heading, name, load })),
  );
  const only = all.find(({ name }) => name === chosen && name !== "completion");
  for (const { heading, load } of only ? [only] : all) {
    const command = (await load())(context).helpGroup(heading);
    program.addCommand(command);
    configure(command);
  }
}

/** Commands that are added ready-made inherit nothing. */
function configure(command: Command): void {
  command
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      outputError: (text, write) => write(printable(explained(text))),
    });
  addExamples(command);
  command.commands.forEach(configure);
}

function explained(complaint: string): string {
  return complaint
    .replace(/^error:/, "narthex:")
    .replace(
      /unknown command '(serve|deploy)'/,
      "$1 is in the package narthex, not narthex-client",
    );
}

/** These work on all caches at once, whichever is named. */
const SERVER_WIDE = [
  "gc",
  "verify",
  "recover",
  "key reseal",
  "cache list",
  "token create",
  "token list",
  "token revoke",
];

/** Global options are accepted everywhere, and so are easy to give where they do nothing. */
function warnOfIdleOptions(context: Context, command: Command): void {
  const { cache, token } = context.options();
  const name = wordsOf(command).join(" ");
  if (cache !== undefined && SERVER_WIDE.includes(name)) {
    context.output.warn(`${name} is about the whole server, and ignores --cache`);
  }
  if (token?.trim() === "") context.output.warn("--token is empty, and is ignored");
}

function report({ output }: Context, error: unknown): void {
  process.exitCode = EXIT_FAILURE;
  const code = error instanceof NarthexError ? error.code : "internal";
  // The answer to a route that the server does not have.
  const isUnknownRoute = hasCode(error, "not-found") && error.message === "not found";
  const message = isUnknownRoute
    ? "the server is older than this command; deploy the new one"
    : messageOf(error);
  output.note(output.isJson ? JSON.stringify({ error: { code, message } }) : `narthex: ${message}`);
  if (process.env.NARTHEX_DEBUG) console.error(error);
}

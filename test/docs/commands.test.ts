import { expect, test } from "vitest";
import { SERVER_COMMANDS } from "../../infra/server-commands.ts";
import { createProgram } from "../../src/cli/program.ts";
import { PAGES, parsePage } from "./manual.ts";

const { program } = await createProgram(SERVER_COMMANDS, "0");

/** `narthex` where a shell would take it for a command, and the rest of that command. */
const COMMAND_LINE =
  /(?:^[ #-]*|[|;&(] *|\b(?:run:|then|else|do|sudo|npx) +)(?:\w+=\S* +)*(?:narthex|bin\/narthex\.js) +((?:(?! [#<>|&]|[;)]).)*)/gm;

function commandLinesOf({ prose, blocks }) {
  const spans = Array.from(prose.matchAll(/`([^`]+)`/g), ([, span]) =>
    span.replaceAll("\n", " ").replaceAll("\\|", "|"),
  );
  const scripts = blocks.map(({ code }) => code.replaceAll("\\\n", " "));
  return [...spans, ...scripts].flatMap((text) =>
    Array.from(text.matchAll(COMMAND_LINE), ([, line]) => line.trim()),
  );
}

/** The first word of a command line that is not a command or a flag, where one is due. */
function unknownWordIn(line) {
  // Quoted text is an argument, and brackets mark what is optional.
  const words = line.replace(/"[^"]*"?|'[^']*'/g, "TEXT").match(/[^\s[\]|]+/g) ?? [];
  const commands = [program];
  for (let word = words.shift(); word && word !== "--"; word = words.shift()) {
    const { commands: subcommands } = commands.at(-1);
    if (/^-./.test(word)) {
      const [flag, value] = word.split("=");
      const option = commands
        .flatMap(({ options }) => options)
        .find(({ short, long }) => flag === short || flag === long);
      if (!option && flag !== "--help") return word;
      if (option?.required && value === undefined) words.shift();
    } else if (subcommands.length > 0 && word !== "help") {
      if (/^([A-Z]+…?|…)$/.test(word)) return undefined;
      const next = subcommands.find((each) => [each.name(), ...each.aliases()].includes(word));
      if (!next) return word;
      commands.push(next);
    }
  }
  return undefined;
}

const faultsOf = (page) =>
  commandLinesOf(page).flatMap((line) => {
    const word = unknownWordIn(line);
    return word ? `${word} in: narthex ${line}` : [];
  });

test.each(PAGES)("the commands and flags of $file exist", (page) => {
  expect(faultsOf(page)).toEqual([]);
});

test("a wrong command or flag is noticed wherever it stands", () => {
  const text = [
    "Run `narthex fetch`, `narthex ls [-l] [--wide]` or `narthex --cache team pin list`.",
    "```sh",
    "A=$(echo | narthex token swap) && B=1 narthex watch --logs -- nix build --impure",
    "narthex push --jobs 2 \\",
    "  --quickly # narthex is no command here",
    "wrangler r2 bucket create narthex --location enam",
    "```",
  ].join("\n");
  const words = faultsOf(parsePage("new.md", text)).map((fault) => fault.split(" ")[0]);
  expect(words).toEqual(["fetch", "--wide", "swap", "--quickly"]);
});

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { placesIn } from "../../src/cli/completion/places.ts";
import { EXAMPLES } from "../../src/cli/help.ts";
import { createProgram } from "../../src/cli/program.ts";
import { run } from "../support/processes.ts";
import { testWith } from "../support/programs.ts";
import { narthex } from "./run.ts";

/** How each shell is made to complete the line in `$LINE` with the script in `$SCRIPT`. */
const DRIVERS = {
  bash: `source $SCRIPT; COMP_LINE=$LINE COMP_POINT=\${#LINE}; _narthex; echo "\${COMPREPLY[@]}"`,
  fish: "source $SCRIPT; complete -C $LINE | cut -f1",
  // Only a zsh at a terminal completes. It lists the matches, and then marks the end.
  zsh: `zmodload zsh/zpty; zpty shell zsh -f
    zpty -w shell 'autoload compinit; compinit -uD; source $SCRIPT; setopt no_list_ambiguous
      show() { zle complete-word; print "\\n$BUFFER" FIN$((1+1)); }; zle -N show; bindkey "^T" show'
    zpty -w -n shell "$LINE"$'\\x14'; zpty -r shell text '*FIN2*'; zpty -d shell; print -r -- $text`,
};

for (const [shell, driver] of Object.entries(DRIVERS)) {
  testWith([shell], `${shell} completes commands, subcommands and flags`, async () => {
    const cli = narthex();
    const SCRIPT = join(cli.home, "script");
    writeFileSync(SCRIPT, (await cli.run(["completion", shell])).stdout);
    for (const [LINE, expected] of [
      ["narthex unu", "unuse"],
      ["narthex --url https://a:1 --cache push token rev", "revoke"],
      ["narthex push ./result --skip", "--skip-signed-by"],
    ]) {
      const env = { SCRIPT, LINE, HOME: cli.home, TERM: "xterm" };
      expect((await run(shell, ["-c", driver], { env, cwd: cli.home })).stdout).toContain(expected);
    }
  });
}

test("help has groups, and every example is of a real command and its flags", async () => {
  const { program } = await createProgram({});
  expect(program.helpInformation()).toMatch(
    /Setting up:\n {2}login.*Filling the cache:\n {2}push/s,
  );
  const places = placesIn(program);
  for (const [name, examples] of Object.entries(EXAMPLES).filter(([name]) => name)) {
    const { options } = places.find(({ id }) => id === `narthex/${name.replace(" ", "/")}`);
    const flags = examples.flatMap(([line]) => line.match(/(?<= )-[\w-]+\b(?<!-)/g) ?? []);
    expect(options.flatMap(({ short, long }) => [short, long])).toEqual(
      expect.arrayContaining(flags),
    );
  }
});

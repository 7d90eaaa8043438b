import { expect, test } from "vitest";
import { SERVER_COMMANDS } from "../../infra/server-commands.ts";
import { COMMANDS } from "../../src/cli/commands/index.ts";
import { createProgram } from "../../src/cli/program.ts";
import { narthex } from "./run.ts";

test("each command is listed under its own name", async () => {
  const { program } = await createProgram(SERVER_COMMANDS);
  const listed = [...Object.values(COMMANDS), SERVER_COMMANDS].flatMap(Object.keys);
  expect(program.commands.map((command) => command.name())).toEqual(listed);
});

test("a command that only asks the server loads no other command, nor zod or protobuf", async () => {
  const env = { NODE_DEBUG: "esm" };
  const { stderr } = await narthex().run(["--cache", "push", "whoami", "--help"], { env });
  const loaded = (pattern) => [...new Set(stderr.match(pattern))].sort();
  expect(loaded(/(?<=cli\/commands\/)[\w-]+(?=\.ts)/g)).toEqual(["index", "whoami"]);
  expect(loaded(/(?<=node_modules\/)[@\w-]+/g)).toEqual(["commander"]);
});

test.each([
  [["--help", "ls"], /Setting up:.*Running a server:/s],
  [["help", "push"], /Usage: narthex push/],
  [["psuh", "ls"], /unknown command 'psuh'.*Did you mean push/s],
  [["ls", "--url"], /^narthex: option '--url <url>' argument missing\n$/],
])("%j finds the commands that it needs", async (args, expected) => {
  const { stdout, stderr } = await narthex().attempt(args);
  expect(stdout + stderr).toMatch(expected);
});

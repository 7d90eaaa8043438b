import { Command } from "commander";
import type { Commands } from "../../src/cli/commands/index.ts";
import { main } from "../../src/cli/program.ts";

/** Only for the list in `--help`: the launcher sends these to the full program. */
const SERVER_COMMANDS: Commands = {
  serve: async () => () => new Command("serve").description("run the Worker on this machine"),
  deploy: async () => () =>
    new Command("deploy").description("create or update a deployment on Cloudflare"),
};

/** The entry point of the bundle that both packages run. */
export function run(version: string, { hasServer }: { hasServer: boolean }): Promise<void> {
  return main(hasServer ? SERVER_COMMANDS : {}, version);
}

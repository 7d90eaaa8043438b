import type { Commands } from "../src/cli/commands/index.ts";

/** What the package narthex has, and narthex-client lacks. */
export const SERVER_COMMANDS: Commands = {
  serve: async () => (await import("./local/serve.ts")).serveCommand,
  deploy: async () => (await import("./deploy/command.ts")).deployCommand,
};

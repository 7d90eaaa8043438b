import { readFileSync } from "node:fs";
import { main } from "../src/cli/program.ts";
import { SERVER_COMMANDS } from "./server-commands.ts";

const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));

await main(SERVER_COMMANDS, version);

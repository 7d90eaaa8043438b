import { Command } from "commander";
import { cacheUrl, parseAddress } from "../../client/address.ts";
import type { Context } from "../context.ts";
import { readLogins, withDefault, writeLogins } from "../logins.ts";

export function defaultCommand(context: Context): Command {
  const command = new Command("default");
  return command
    .description("show or choose the cache that commands use when none is named")
    .argument("[cache]", "a cache's name or URL")
    .option("--unset", "forget the choice")
    .action(async (named: string | undefined, { unset }: { unset?: boolean }) => {
      if (unset && named) command.error("error: --unset takes no cache");
      const logins = readLogins();
      const chosen = context.targetNamed(named);
      if (unset) writeLogins(withDefault(logins, chosen.url, undefined));
      if (named !== undefined) {
        // The server refuses a name that it does not know.
        await context.client(chosen).server.cache();
        const isElsewhere = !logins.url || parseAddress(logins.url).origin !== chosen.url;
        const url = isElsewhere && named.includes(":") ? chosen.url : (logins.url ?? chosen.url);
        writeLogins({ ...withDefault(logins, chosen.url, chosen.cache), url });
      }
      const { url, cache } = context.target();
      if (named !== undefined && (url !== chosen.url || cache !== chosen.cache)) {
        context.output.warn("the choice is saved, but NARTHEX_URL or a flag overrides it");
      }
      context.output.result(
        { cache, url: cacheUrl(url, cache) },
        (now) => `The default cache is ${now.cache}, at ${now.url}`,
      );
    });
}

import { Command } from "commander";
import { DEFAULT_CACHE } from "../../client/address.ts";
import { SecureUrl } from "../../config/schema.ts";
import { invalid } from "../../errors.ts";
import type { Context } from "../context.ts";
import { readSecret } from "../input.ts";
import { loginsFile, readLogins, withDefault, writeLogins } from "../logins.ts";
import { removeTokens } from "../setup/token-removal.ts";
import { tokenIn } from "../token-text.ts";

export function loginCommand(context: Context): Command {
  return new Command("login")
    .description("check a token and save it, with the server as the default")
    .argument("[url]", "the server, or one of its caches")
    .addHelpText("after", "\nThe token comes from --token, NARTHEX_TOKEN, a pipe or a prompt.")
    .action(async (address: string | undefined) => {
      const target = context.target(address);
      const token =
        context.givenToken() ??
        tokenIn(await readSecret(`Token for ${target.url}: `), "standard input");
      if (!token) throw invalid("no token was given: pass --token, or pipe one in");
      if (!SecureUrl.safeParse(target.url).success) {
        context.output.warn(`${target.url} is not https, so the token travels unencrypted`);
      }
      const client = context.client({ ...target, token });
      const { identities, caches } = await client.tokens.whoami();
      if (!Object.hasOwn(caches, target.cache)) {
        context.output.warn(`the cache ${target.cache} does not exist, or is closed to this token`);
      }
      const before = readLogins();
      // The URL of `main` does not show that it was chosen.
      const logins = target.isAssumed
        ? before
        : withDefault(
            before,
            target.url,
            target.cache === DEFAULT_CACHE ? DEFAULT_CACHE : undefined,
          );
      const isKept = !address && before.defaults?.[target.url] === target.cache;
      const tokens = { ...before.tokens, [target.url]: token };
      // A default stays apart from the login, so that it can be unset.
      writeLogins(
        isKept ? { ...before, url: target.url, tokens } : { ...logins, url: client.url, tokens },
      );
      context.output.result(
        { url: client.url, name: identities[0]?.name ?? null, file: loginsFile() },
        ({ url, name, file }) => `Logged in to ${url} as ${name}; saved in ${file}`,
      );
    });
}

export function logoutCommand(context: Context): Command {
  return new Command("logout")
    .description("forget the saved token and take it out of netrc; it stays valid")
    .argument("[url]", "the server")
    .action((address: string | undefined) => {
      const { url } = context.target(address);
      const logins = readLogins();
      const { [url]: forgotten, ...tokens } = logins.tokens;
      const netrcs = removeTokens(context.output, url, [forgotten, context.givenToken()]);
      if (forgotten) writeLogins({ ...logins, tokens });
      context.output.result({ url, forgotten: forgotten !== undefined, netrcs }, () => [
        forgotten ? `Logged out of ${url}` : `No token is saved for ${url}`,
        ...netrcs.map((file) => `Took the token out of ${file}`),
      ]);
      if (context.givenToken()) {
        context.output.warn("a token is still given by the environment or by --token");
      }
    });
}

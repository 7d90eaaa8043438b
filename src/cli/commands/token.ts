import { Command } from "commander";
import { s3CredentialsOf, TokenKeys } from "../../auth/tokens.ts";
import type { ListedToken, NewToken, TokenOrder } from "../../client/index.ts";
import { toArray } from "../../codec/concurrency.ts";
import { validate } from "../../codec/json.ts";
import { shellQuote } from "../../codec/shell.ts";
import { doubtsAboutToken } from "../../config/doubts.ts";
import { lifetimeOf } from "../../config/units.ts";
import { timeAfter, timestamp } from "../../contract/fields.ts";
import { NewTokenSchema } from "../../contract/tokens.ts";
import { invalid, NarthexError } from "../../errors.ts";
import type { Context } from "../context.ts";
import { checked, parseLifetime, readSecret } from "../input.ts";
import { table } from "../output.ts";

interface CreateOptions {
  readonly expires?: number;
  readonly offline?: boolean;
}

export function tokenCommand(context: Context): Command {
  const { output } = context;
  /** Standard output has the token alone, for `$(…)`. */
  const show = (minted: NewToken): void => {
    output.result(minted, ({ token }) => token);
    if (!output.isJson)
      output.note(`Its id is ${minted.id}, and it expires at ${minted.expiresAt}`);
  };
  const token = new Command("token").description("create, list and revoke tokens");
  token
    .command("create")
    .description("mint a token, and print it")
    .argument("<name>", "whom it is for")
    .argument(
      "<permission...>",
      "read:CACHE, write:CACHE, delete:CACHE, release:CACHE or admin:CACHE (* matches anything), castore-read, castore-write, admin",
    )
    .option("--expires <duration>", "such as 12h or 1y (default: 90d)", parseLifetime(output))
    .option("--offline", "sign it here with NARTHEX_TOKEN_SECRET; the server will not list it")
    .action(async (name: string, permissions: string[], { expires, offline }: CreateOptions) => {
      const order = { name, permissions, expiresInSeconds: expires };
      const client = offline ? undefined : context.client();
      const caches = (await client?.server.caches())?.caches;
      const minted = await (client ? client.tokens.create(order) : mintOffline(order));
      show(minted);
      for (const doubt of doubtsAboutToken(minted, caches)) output.warn(doubt);
    });
  token
    .command("list")
    .description("list the tokens that the server has minted")
    .action(async () => output.result(await toArray(context.client().tokens.list()), describeAll));
  token
    .command("revoke")
    .description("revoke a token, everywhere within a minute")
    .argument("<id>", "as `token list` and `whoami` show it")
    .action(async (id: string) => {
      // Checked here, so that a token given by mistake does not travel in a URL.
      if (!/^[0-9a-f]{20}$/.test(id)) throw invalid("a token's id is 20 hex digits");
      const { tokens } = context.client();
      // Looked up first, since an admin may be revoking their own token.
      const listed = await isListed(tokens.list(), id);
      await tokens.revoke(id);
      if (!listed) {
        output.warn(
          `no listed token has the id ${id}. Unless it is that of a token made offline, by an ` +
            "exchange or by a deployment, nothing has changed; see `narthex token list`",
        );
      }
      output.result({ revoked: id }, () => `Revoked ${id}`);
    });
  token
    .command("s3")
    .description("print your token as credentials for Nix's s3:// store")
    .action(() => {
      const own = context.givenToken() ?? context.target().token;
      if (!own) throw invalid("there is no token: pass --token, or run `narthex login`");
      output.result(s3CredentialsOf(own), ({ accessKeyId, secretAccessKey }) => [
        `export AWS_ACCESS_KEY_ID=${shellQuote(accessKeyId)}`,
        `export AWS_SECRET_ACCESS_KEY=${shellQuote(secretAccessKey)}`,
      ]);
    });
  token
    .command("exchange")
    .description("trade an OIDC token, from --token, NARTHEX_TOKEN or a pipe, for a Narthex one")
    .option("--expires <duration>", "at most 12h (default: 6h)", checked(lifetimeOf))
    .action(async ({ expires }: CreateOptions) => {
      const oidc = context.givenToken() ?? (await readSecret("OIDC token: "));
      show(await context.client({ token: oidc }).tokens.exchange(expires));
    });
  return token;
}

async function isListed(tokens: AsyncIterable<ListedToken>, id: string): Promise<boolean> {
  for await (const token of tokens) if (token.id === id) return true;
  return false;
}

async function mintOffline(order: TokenOrder): Promise<NewToken> {
  const secret = process.env.NARTHEX_TOKEN_SECRET;
  if (!secret?.trim())
    throw new NarthexError("misconfigured", "--offline needs NARTHEX_TOKEN_SECRET");
  const { name, permissions, expiresInSeconds } = validate(NewTokenSchema, order, "the token");
  const expiresAt = timeAfter(Date.now(), expiresInSeconds);
  const minted = await new TokenKeys(secret).mint({ name, permissions, expiresAt });
  return { ...minted, expiresAt: timestamp(expiresAt), s3: s3CredentialsOf(minted.token) };
}

function describeAll(tokens: readonly ListedToken[]): string[] {
  return table([
    ["ID", "NAME", "EXPIRES", "PERMISSIONS", "MADE", "BY", "LAST USED"],
    ...tokens.map(
      ({
        id,
        name,
        expiresAt,
        revoked,
        permissions,
        goneCaches = [],
        createdAt,
        createdBy,
        usedAt,
      }) => [
        id,
        name,
        revoked ? "revoked" : (expiresAt ?? "never"),
        [...permissions, ...goneCaches.map((cache) => `(its ${cache} is gone)`)].join(" "),
        // An older server sends none of these.
        createdAt?.slice(0, 10) ?? "",
        createdBy?.name ?? "unknown",
        usedAt?.slice(0, 10) ?? "not seen",
      ],
    ),
  ]);
}

import { Argument, Command } from "commander";
import type { NarthexClient } from "../../client/client.ts";
import type { OidcRule } from "../../client/oidc.ts";
import type { CacheRight } from "../../contract/permissions.ts";
import { CACHE_RIGHTS } from "../../contract/permissions.ts";
import { invalid } from "../../errors.ts";
import type { Context } from "../context.ts";
import { collecting } from "../input.ts";
import { table } from "../output.ts";

interface AddOptions {
  readonly claim: [string, string][];
  readonly issuer?: string;
  readonly audience?: string;
}

export function oidcCommand(context: Context): Command {
  const { output } = context;
  const clientOf = (cache: string): NarthexClient => context.client(context.targetNamed(cache));
  const oidc = new Command("oidc").description("let CI jobs into a cache without a stored secret");
  oidc
    .command("add")
    .description("give permissions on a cache to the jobs whose OIDC tokens have these claims")
    .argument("<cache>", "its name or its URL")
    .addArgument(new Argument("<permission...>", "what they may do there").choices(CACHE_RIGHTS))
    .requiredOption(
      "--claim <name=pattern>",
      "such as repository=example/app; * matches anything; repeat it to ask for more",
      collecting(parseClaim),
    )
    .option("--issuer <url>", "who issues the tokens (default: GitHub Actions)")
    .option(
      "--audience <text>",
      "what the jobs ask their tokens for (default: as configured, or narthex)",
    )
    .action(
      async (cache: string, rights: CacheRight[], { claim, issuer, audience }: AddOptions) => {
        const claims = Object.fromEntries(claim);
        if (Object.keys(claims).length < claim.length)
          throw invalid("a rule names each claim once; add a second rule for another value");
        const client = clientOf(cache);
        const rule = await client.oidc.add({ issuer, audience, claims, rights });
        output.result(rule, () => describeAll([rule]));
        if (rights.includes("write") && !rights.includes("read") && !rights.includes("admin"))
          output.warn("narthex push needs read too, and so does Nix in a private cache");
      },
    );
  oidc
    .command("list")
    .description("list the rules that give permissions on a cache")
    .argument("[cache]", "its name or its URL (default: the chosen cache)")
    .action(async (cache: string | undefined) =>
      output.result(await context.client(context.targetNamed(cache)).oidc.rules(), describeAll),
    );
  oidc
    .command("remove")
    .alias("rm")
    .description("remove a rule; tokens that jobs already hold last for up to twelve hours")
    .argument("<cache>", "its name or its URL")
    .argument("<id>", "as `oidc list` shows it")
    .action(async (cache: string, id: string) => {
      await clientOf(cache).oidc.remove(id);
      output.result({ removed: id }, () => `Removed the rule ${id}`);
    });
  return oidc;
}

function parseClaim(text: string): [string, string] {
  const [, name, pattern] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (!name || !pattern) throw invalid("expected a claim's name, = and a pattern");
  return [name, pattern];
}

function describeAll(rules: readonly OidcRule[]): string[] {
  return table([
    ["ID", "PERMISSIONS", "CLAIMS", "ISSUER", "AUDIENCE"],
    ...rules.map(({ id, permissions, claims, issuer, audience }) => [
      id ?? "(configured)",
      permissions.join(" "),
      Object.entries(claims)
        .map(([name, pattern]) => `${name}=${pattern}`)
        .join(" "),
      issuer,
      audience,
    ]),
  ]);
}

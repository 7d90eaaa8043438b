import { Command } from "commander";
import type { Pin } from "../../client/index.ts";
import { toArray } from "../../codec/concurrency.ts";
import { hasCode, notFound } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseLifetime } from "../input.ts";
import { table } from "../output.ts";
import { pathHashIn } from "../store-paths.ts";

export function pinCommand(context: Context): Command {
  const { output } = context;
  const pin = new Command("pin").description("keep closures under names, safe from expiry");
  pin
    .command("add")
    .description("pin a path that is in the cache, or move a pin")
    .argument("<name>")
    .argument("<path>", "a store path, its hash part, or a link such as ./result")
    .option("--expires <duration>", "such as 30d (default: never)", parseLifetime(output))
    .action(async (name: string, path: string, { expires }: { expires?: number }) => {
      const { retention, server } = context.client();
      const hash = pathHashIn(path, (await server.cache()).storeDir);
      output.result(
        await retention.pin(name, hash, expires).catch(explainMissing),
        (made) => `Pinned ${made.path} as ${made.name}`,
      );
    });
  pin
    .command("list")
    .description("list the cache's pins")
    .action(async () =>
      output.result(await toArray(context.client().retention.pins()), describeAll),
    );
  pin
    .command("remove")
    .alias("rm")
    .description("remove a pin; its paths stay until they expire")
    .argument("<name>")
    .action(async (name: string) => {
      await context.client().retention.unpin(name);
      output.result({ removed: name }, () => `Removed the pin ${name}`);
    });
  return pin;
}

function describeAll(pins: readonly Pin[]): string[] {
  return table([
    ["NAME", "PATH", "PINNED", "EXPIRES"],
    ...pins.map(({ name, path, pinnedAt, expiresAt }) => [
      name,
      path,
      pinnedAt,
      expiresAt ?? "never",
    ]),
  ]);
}

function explainMissing(error: unknown): never {
  if (!hasCode(error, "not-found")) throw error;
  throw notFound(`${error.message}; push it first, with --include-upstream if an upstream has it`);
}

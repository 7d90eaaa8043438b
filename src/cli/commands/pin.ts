import { Command } from "commander";
import type { Pin } from "../../client/index.ts";
import type { SetPin } from "../../client/retention.ts";
import { toArray } from "../../codec/concurrency.ts";
import { doubtAboutClosure } from "../../config/doubts.ts";
import { describeAuthor } from "../../contract/audit.ts";
import { MAX_PIN_KEEP } from "../../contract/retention.ts";
import { hasCode, NarthexError, notFound } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseLifetime, wholeNumber } from "../input.ts";
import type { Output } from "../output.ts";
import { table } from "../output.ts";
import { pathHashIn } from "../store-paths.ts";

interface AddOptions {
  readonly expires?: number;
  readonly keep?: number;
  readonly ifAt?: string;
  readonly protect?: boolean;
}

export function pinCommand(context: Context): Command {
  const { output } = context;
  const pin = new Command("pin").description("keep closures under names, safe from expiry");
  pin
    .command("add")
    .description("pin a path that is in the cache, or move a pin")
    .argument("<name>")
    .argument("<path>", "a store path, its hash part, or a link such as ./result")
    .option("--expires <duration>", "such as 30d (default: never)", parseLifetime(output))
    .option(
      "--keep <count>",
      "keep the pin's last so many targets (default: as before, at first 1)",
      wholeNumber(1, MAX_PIN_KEEP),
    )
    .option("--if-at <path>", "refuse unless the pin is at this path, or with none, is new")
    .option("--protect", "from now on, changing the pin needs the permission release")
    .option("--no-protect", "undo that")
    .action(async (name: string, path: string, { expires, keep, ifAt, protect }: AddOptions) => {
      const { retention, server } = context.client();
      const { storeDir } = await server.cache();
      const options = {
        keep,
        protected: protect,
        ifAt: ifAt === undefined ? ifAt : ifAt === "none" ? null : pathHashIn(ifAt, storeDir),
      };
      const set = await retention
        .pin(name, pathHashIn(path, storeDir), expires, options)
        .catch(explainRefusal);
      output.result(set, describe);
      warnOfGaps(output, set);
    });
  pin
    .command("get")
    .description("print a pin's target")
    .argument("<name>")
    .action(async (name: string) =>
      output.result(await context.client().retention.getPin(name), ({ path }) => path),
    );
  pin
    .command("history")
    .description("list a pin's targets, newest first")
    .argument("<name>")
    .action(async (name: string) =>
      output.result(await context.client().retention.getPin(name), describeHistory),
    );
  pin
    .command("rollback")
    .description("move a pin back to the target before; do it again to go further")
    .argument("<name>")
    .option("--if-at <path>", "refuse unless the pin is at this path")
    .action(async (name: string, { ifAt }: AddOptions) => {
      const { retention, server } = context.client();
      const options = {
        ifAt: ifAt === undefined ? ifAt : pathHashIn(ifAt, (await server.cache()).storeDir),
      };
      const set = await retention.rollBackPin(name, options);
      output.result(set, ({ path }) => `Rolled ${name} back to ${path}`);
      warnOfGaps(output, set);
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

function describe({ name, path, keep }: Pin): string {
  return `Pinned ${path} as ${name}${keep > 1 ? `, which keeps its last ${keep} targets` : ""}`;
}

export function warnOfGaps(output: Output, pin: SetPin): void {
  const doubt = doubtAboutClosure(pin);
  if (doubt) output.warn(doubt);
}

function describeHistory(pin: Pin): string[] {
  return table([
    ["PINNED", "PATH", "BY", ""],
    ...[pin, ...pin.history].map(({ pinnedAt, path, pinnedBy, undone }) => [
      pinnedAt,
      path,
      describeAuthor(pinnedBy),
      undone ? "rolled back" : pin.kept?.includes(path) ? "kept" : "",
    ]),
  ]);
}

/** An older server sends neither `keep` nor `kept`. */
function describeAll(pins: readonly Pin[]): string[] {
  return table([
    ["NAME", "PATH", "PINNED", "EXPIRES", "KEEP"],
    ...pins.flatMap(({ name, path, pinnedAt, expiresAt, keep = 1, kept = [], history, ...pin }) => [
      [name, path, pinnedAt, expiresAt ?? "never", String(keep), pin.protected ? "protected" : ""],
      ...kept
        .slice(1)
        .map((each) => ["", each, history.find((old) => old.path === each)?.pinnedAt ?? ""]),
    ]),
  ]);
}

function explainRefusal(error: unknown): never {
  if (hasCode(error, "not-found"))
    throw notFound(
      `${error.message}; push it first, with --include-upstream if an upstream has it`,
    );
  if (hasCode(error, "invalid") && error.message.includes('key: "keep"'))
    throw new NarthexError("unsupported", "the server is too old for --keep; deploy a newer one");
  throw error;
}

import { Command } from "commander";
import { cacheUrl, parseAddress } from "../../client/address.ts";
import type { CacheDetail, NarthexClient } from "../../client/index.ts";
import { toArray } from "../../codec/concurrency.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import { changeFor } from "../caches/change.ts";
import {
  describeCache,
  describeCaches,
  describeNewCache,
  type ShownCache,
} from "../caches/describe.ts";
import { type SettingFlags, withSettingFlags } from "../caches/flags.ts";
import type { Context } from "../context.ts";
import { confirm, readSecretKey } from "../input.ts";
import { readLogins } from "../logins.ts";
import { table } from "../output.ts";
import { readUses } from "../setup/uses.ts";
import { usageOf } from "../usage.ts";

interface Consent {
  readonly yes?: boolean;
}

interface NewCacheFlags extends SettingFlags {
  readonly signingKey?: string;
}

const NAME = "its name or its URL";

export function cacheCommand(context: Context): Command {
  const cache = new Command("cache").description("create, list, configure and destroy caches");
  withSettingFlags(cache.command("create"), context.output)
    .description(
      "add a cache with a signing key of its own; it is public unless --private, or it inherits from a private one",
    )
    .option(
      "--signing-key <file>",
      "keep this secret key, for a cache that is moved in; - reads stdin",
    )
    .argument("<name>", NAME)
    .action((name: string, flags: NewCacheFlags) => create(context, name, flags));
  cache
    .command("list")
    .description("list the caches that you may read")
    .action(() => list(context));
  cache
    .command("info")
    .description("show a cache's URL, key, settings and usage")
    .argument("[name]", `${NAME} (default: the chosen cache)`)
    .action((name: string | undefined) => info(context, name));
  withSettingFlags(cache.command("configure"), context.output, { mayUndo: true })
    .description("change a cache's visibility, retention, limits or upstreams")
    .argument("<name>", NAME)
    .option("-y, --yes", "do not ask before making a private cache public")
    .action((name: string, flags: SettingFlags & Consent, command: Command) => {
      const isSetting = (key: string): boolean =>
        key !== "yes" && command.getOptionValueSource(key) === "cli";
      if (!Object.keys(flags).some(isSetting))
        command.error(
          "error: name a setting to change; `narthex cache configure --help` lists them",
        );
      return configure(context, name, flags);
    });
  cache
    .command("destroy")
    .description("delete a cache, with its paths, its pins and its key")
    .argument("<name>", NAME)
    .option("-y, --yes", "do not ask")
    .action((name: string, consent: Consent) => destroy(context, name, consent));
  cache
    .command("restore")
    .description(
      "bring back a destroyed cache, with its paths, key, pins and tokens, while its bytes last",
    )
    .argument("<name>", NAME)
    .option(
      "--id <id>",
      "which, if several had that name; `narthex audit` shows it (default: the last)",
    )
    .action(async (name: string, { id }: { id?: string }) => {
      const client = clientFor(context, name);
      const restored = await client.caches.restore(client.http.cache, id);
      show(context, { ...restored, url: client.url }, (each) => [
        `Restored the cache ${each.name}`,
        "",
        ...describeCache(each),
      ]);
    });
  return cache;
}

async function create(context: Context, named: string, flags: NewCacheFlags): Promise<void> {
  const client = clientFor(context, named);
  const key = flags.signingKey === undefined ? undefined : await readSecretKey(flags.signingKey);
  const created = await client.caches.create(
    client.http.cache,
    changeFor(flags, {}),
    key?.reveal(),
  );
  show(context, { ...created, url: client.url }, describeNewCache);
}

async function list(context: Context): Promise<void> {
  const { server, http } = context.client();
  const caches = (await server.caches()).caches.map((each) => ({
    ...each,
    url: cacheUrl(http.origin, each.name),
  }));
  context.output.result(caches, describeCaches);
}

async function info(context: Context, named: string | undefined): Promise<void> {
  const client = clientFor(context, named);
  const description = await client.server.cache();
  const [detail, usage = null] = await Promise.all([
    client.caches.get(description.name).catch((error) => {
      if (!hasCode(error, "unauthenticated", "forbidden", "unsupported")) throw error;
      if (context.output.isChatty)
        context.output.note(`Retention and upstreams are not shown: ${error.message}`);
      return undefined;
    }),
    usageOf(client),
  ]);
  show(context, { ...description, ...detail, url: client.url, usage }, describeCache);
}

async function configure(
  context: Context,
  named: string,
  flags: SettingFlags & Consent,
): Promise<void> {
  const { output } = context;
  const client = clientFor(context, named);
  const before = await managedCache(client);
  const change = changeFor(flags, before.settings);
  if (Object.keys(change).length === 0) {
    output.warn(`${before.name} already has these settings, so nothing was changed`);
    return show(context, { ...before, url: client.url }, describeCache);
  }
  if (change.private === false && before.private) {
    output.warn(
      `this makes ${before.name} public: anyone can then read every path in it, without a token`,
    );
    if (!flags.yes && (await confirm("Make it public?")) === false)
      throw invalid("nothing was changed");
  }
  const after = await client.caches.configure(before.name, change, before);
  show(context, { ...after, url: client.url }, describeCache);
  if (output.isChatty) output.note("The change takes effect everywhere within a minute.");
}

async function destroy(context: Context, named: string, { yes }: Consent): Promise<void> {
  const { output } = context;
  const client = clientFor(context, named);
  const { url, http } = client;
  const { id, name, settings } = await managedCache(client);
  // The server has the last word on a protected cache, so nobody need be asked.
  const pins = settings.protected ? [] : await toArray(client.retention.pins()).catch(() => []);
  if (pins.length > 0 && output.isChatty)
    output.note(
      ["These pins go with it:", ...table(pins.map((pin) => [`  ${pin.name}`, pin.path]))].join(
        "\n",
      ),
    );
  const answer =
    yes ||
    settings.protected ||
    (await confirm(`Destroy ${url}, with all its paths, its pins and its key?`));
  if (answer === undefined)
    throw invalid(`nothing was changed: without a terminal, destroying ${name} needs --yes`);
  if (!answer) throw invalid("nothing was changed");
  const { restorableUntil } = await client.caches.destroy(name, id);
  const fate = restorableUntil
    ? `\`narthex cache restore ${name}\` undoes this until ${restorableUntil}, unless someone runs \`narthex gc\` first.`
    : "The next collections free its content.";
  output.result(
    { destroyed: name, url, pins: pins.map((pin) => pin.name), restorableUntil },
    () => `Destroyed ${name}. ${fate}`,
  );
  if (!output.isChatty) return;
  if (readUses().some((use) => use.url === url))
    output.note(`Nix still asks it; \`narthex unuse ${url}\` stops that.`);
  // Forgetting the choice here would send the next push to main, which may be public.
  if (readLogins().defaults?.[http.origin] === name)
    output.note("It is still your default cache; `narthex default NAME` chooses another.");
}

function clientFor(context: Context, named: string | undefined): NarthexClient {
  const { cache } = context.options();
  const own = named?.includes(":") ? parseAddress(named).cache : named;
  if (cache !== undefined && own !== undefined && cache !== own)
    throw invalid(`--cache names ${cache}, and the argument names ${own}; give only one`);
  return context.client(context.targetNamed(named));
}

/** The server would refuse too, but only after the user had been asked. */
async function managedCache({ caches, http }: NarthexClient): Promise<CacheDetail> {
  const detail = await caches.get(http.cache);
  if (detail.managed) return detail;
  throw new NarthexError(
    "conflict",
    `the cache ${detail.name} is in the server's configuration; change it there, and deploy`,
  );
}

function show(
  { output }: Context,
  cache: ShownCache,
  describe: (cache: ShownCache) => string[],
): void {
  output.result(cache, describe);
  for (const warning of cache.warnings ?? []) output.warn(warning);
}

import { Command } from "commander";
import { cacheUrl } from "../../client/address.ts";
import type { Context } from "../context.ts";
import { type Assignment, Configuration, placeOf } from "../setup/configuration.ts";
import { netrcHostOf } from "../setup/netrc.ts";
import {
  isSubstituterFor,
  type NixConfOptions,
  nixConfToEdit,
  withoutWords,
} from "../setup/nix-conf.ts";
import { fromRaw, readIfAllowed, readRaw, requireEditable, writeRaw } from "../setup/text-file.ts";
import { withoutTokens } from "../setup/token-removal.ts";
import { forgetUse, netrcsWritten, readUses, urlsInUse } from "../setup/uses.ts";

interface Options extends NixConfOptions {
  readonly dryRun?: boolean;
}

interface Removal {
  readonly url: string;
  readonly nixConf: { readonly file: string; readonly removed: readonly string[] };
  readonly netrc: { readonly file: string; readonly changed: boolean } | null;
  readonly dryRun: boolean;
}

export function unuseCommand(context: Context): Command {
  return new Command("unuse")
    .description("undo `use`: take the cache out of nix.conf and netrc")
    .argument("[cache]", "a cache's name or URL")
    .option("--system", "edit the system's nix.conf, and not yours")
    .option("--nix-conf <file>", "the nix.conf to edit")
    .option("--dry-run", "only show what would change")
    .action(async (cache: string | undefined, options: Options) =>
      context.output.result(await unuse(context, cache, options), describe),
    );
}

async function unuse(
  context: Context,
  named: string | undefined,
  { dryRun = false, ...options }: Options,
): Promise<Removal> {
  const target = context.targetNamed(named);
  const url = cacheUrl(target.url, target.cache);
  const file = nixConfToEdit(options);
  const before = readRaw(file);
  const uses = readUses();
  const record = uses.find((use) => use.url === url && use.nixConf === file);
  const isOurs = (substituter: string): boolean => isSubstituterFor(url, substituter);
  const [own, all] = [Configuration.ofFile(file), Configuration.around(file)];
  const listsIt = ({ words }: Assignment): boolean => words.some(isOurs);
  // Other files may be shared or generated, and `use` has not written them.
  const elsewhere = all
    .linesOf("substituters")
    .filter((line) => line.source !== file && listsIt(line));
  for (const line of elsewhere) context.output.warn(`${placeOf(line)} still lists ${url}`);
  if (
    !record &&
    !own.linesAbout("substituters").some((line) => line.source === file && listsIt(line))
  ) {
    context.output.warn(`${file} does not use ${url}; --system and --nix-conf choose another file`);
    return { url, nixConf: { file, removed: [] }, netrc: null, dryRun };
  }

  const removed: string[] = [];
  let conf = before;
  const remove = (setting: string, isUnwanted: (word: string) => boolean): void => {
    conf = withoutWords(conf, setting, (word) => {
      const goes = isUnwanted(fromRaw(word));
      if (goes) removed.push(`${setting} ${fromRaw(word)}`);
      return goes;
    });
  };
  remove("substituters", isOurs);

  // Caches of one server usually share a key, and those of one host always share a token.
  const listed = own.words("substituters").filter((each) => URL.canParse(each));
  const others = [...urlsInUse(), ...listed.map((each) => new URL(each))].filter(
    ({ href }) => !isOurs(href),
  );
  const key = record ? record.publicKey : await askForKey(context, named);
  const needsKey = ({ href, origin }: URL): boolean => {
    const known = uses.find((use) => isSubstituterFor(use.url, href));
    return known ? known.publicKey === key : origin === target.url;
  };
  if (!others.some(needsKey) && !record?.hadKey)
    remove("trusted-public-keys", (word) => word === key);

  const netrcFile = record?.netrc?.file ?? own.text("netrc-file") ?? "";
  const netrc = netrcFile && readIfAllowed(netrcFile);
  const isShared = others.some(({ href }) => netrcHostOf(href) === netrcHostOf(url));
  const newNetrc = isShared ? netrc : withoutTokens(netrc, target.url, [target.token]);
  const isSpent =
    newNetrc.trim() === "" && (newNetrc !== netrc || netrcsWritten().includes(netrcFile));
  if (isSpent && !record?.hadNetrcFile) remove("netrc-file", (word) => word === netrcFile);

  if (!dryRun) {
    if (newNetrc !== netrc) {
      requireEditable(netrcFile, "take the token out by hand");
      writeRaw(netrcFile, newNetrc, { isSecret: true });
    }
    if (conf !== before) {
      requireEditable(file, `remove from its source: ${removed.join("; ")}`);
      writeRaw(file, conf);
    }
    forgetUse(url, file);
  }
  const edited = netrcFile ? { file: netrcFile, changed: newNetrc !== netrc } : null;
  return { url, nixConf: { file, removed }, netrc: edited, dryRun };
}

/** The server may well be gone. */
async function askForKey(context: Context, named: string | undefined): Promise<string | null> {
  try {
    const client = context.client({ ...context.targetNamed(named), retries: 0 });
    return (await client.server.cache()).publicKey;
  } catch {
    context.output.warn("the server did not say which key is its own, so Nix still trusts that");
    return null;
  }
}

function describe({ nixConf, netrc, dryRun }: Removal): string[] {
  const { file, removed } = nixConf;
  const lines = removed.map((each) => `  ${each}`);
  if (lines.length > 0) lines.unshift(`${dryRun ? "Would remove" : "Removed"} from ${file}:`);
  if (netrc?.changed)
    lines.push(`${dryRun ? "Would take" : "Took"} the token out of ${netrc.file}`);
  return lines.length > 0 ? lines : ["Nothing was changed"];
}

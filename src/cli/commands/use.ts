import { existsSync } from "node:fs";
import { Command } from "commander";
import { DEFAULT_CACHE } from "../../client/address.ts";
import { shellQuote } from "../../codec/shell.ts";
import { invalid, messageOf, NarthexError } from "../../errors.ts";
import { PublicKey } from "../../nix/keys.ts";
import type { Context } from "../context.ts";
import { confirm } from "../input.ts";
import type { Output } from "../output.ts";
import { Configuration } from "../setup/configuration.ts";
import { daemonDistrustsUser } from "../setup/daemon.ts";
import { isCustomNixConf } from "../setup/determinate.ts";
import { type Obstacle, obstaclesTo } from "../setup/effect.ts";
import { formerKey } from "../setup/former-key.ts";
import { credentialsIn, netrcHostOf, withPassword } from "../setup/netrc.ts";
import { chooseNetrc } from "../setup/netrc-choice.ts";
import {
  asNixSettings,
  isSubstituterFor,
  keyHiding,
  type NixConfOptions,
  nixConfToEdit,
  withoutFatalBom,
  withoutWords,
} from "../setup/nix-conf.ts";
import { commandToForget, forgetNarInfos, memoryFolder, noteKey } from "../setup/nix-memory.ts";
import { cachesLosingAccess } from "../setup/shared-token.ts";
import {
  fromRaw,
  isEditable,
  RAW_BOM,
  readRaw,
  requireEditable,
  toRaw,
  withLines,
  writeRaw,
} from "../setup/text-file.ts";
import { recordUse, tokenDigest } from "../setup/uses.ts";

interface UseOptions extends NixConfOptions {
  /** `false` for --no-netrc. */
  readonly netrc?: string | false;
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

interface Edits {
  readonly url: string;
  readonly publicKey: string | null;
  readonly nixConf: {
    readonly file: string;
    readonly added: readonly string[];
    readonly removed: readonly string[];
  };
  /** What nix.conf lacks and cannot be given, as a block of Nix. */
  readonly nixSettings: string | null;
  readonly netrc: { readonly file: string; readonly changed: boolean } | null;
  readonly dryRun: boolean;
}

export function useCommand(context: Context): Command {
  return new Command("use")
    .description("make Nix substitute from the cache, by adding to nix.conf and netrc")
    .argument("[cache]", "a cache's name or URL")
    .option("--system", "edit the system's nix.conf, which the daemon reads, and not yours")
    .option("--nix-conf <file>", "the nix.conf to edit")
    .option("--netrc <file>", "the netrc to put the token in")
    .option("--no-netrc", "put the token nowhere")
    .option("--dry-run", "only show what would change")
    .option("-y, --yes", "do not ask before replacing a token that another cache needs")
    .action(async (cache: string | undefined, options: UseOptions) => {
      const { edits, failure } = await use(context, cache, options);
      if (failure && !edits.nixSettings && !hasChanges(edits)) throw failure;
      context.output.result(edits, describe);
      if (failure) throw failure;
    });
}

async function use(
  context: Context,
  named: string | undefined,
  options: UseOptions,
): Promise<{ edits: Edits; failure: NarthexError | undefined }> {
  const { output } = context;
  const target = context.targetNamed(named);
  const client = context.client(target);
  const { url } = client;
  const token = options.netrc === false ? undefined : target.token;
  const cache = await client.server.cache();
  // A bad token must not replace a good one, and a public cache would not have noticed it.
  const identity = token ? await client.tokens.whoami() : undefined;
  // Parsed, so that a server cannot write anything else into nix.conf.
  const publicKey = cache.publicKey && PublicKey.parse(cache.publicKey).toString();

  const file = nixConfToEdit(options);
  const conf = readRaw(file);
  const [own, all] = [Configuration.ofFile(file), Configuration.around(file)];
  const keys = own.words("trusted-public-keys");
  const wishes = {
    given: options.netrc || undefined,
    mayShare: !options.system && !options.nixConf,
  };
  const { file: netrcFile, needsLine, advice } = token ? chooseNetrc(file, wishes) : {};
  if (advice && !netrcFile && cache.private) throw new NarthexError("misconfigured", advice);
  const added = [
    !own.words("substituters").some((each) => isSubstituterFor(url, each)) &&
      `extra-substituters = ${url}`,
    publicKey && !keys.includes(publicKey) && `extra-trusted-public-keys = ${publicKey}`,
    needsLine && `netrc-file = ${netrcFile}`,
  ].filter((line): line is string => Boolean(line));
  const netrc = netrcFile ? readRaw(netrcFile) : "";
  const old = credentialsIn(netrc, netrcHostOf(url));
  const oldToken = old?.isDefault ? undefined : old?.password;
  const isInPlace = !netrcFile || (oldToken === token && !isEditable(netrcFile));
  const newNetrc = token && !isInPlace ? withPassword(netrc, netrcHostOf(url), token) : netrc;

  const former = await formerKey(client, file, publicKey);
  const isHere = own
    .linesOf("trusted-public-keys")
    .some(({ source, words }) => source === file && words.includes(former?.key ?? ""));
  const spentKey = former?.isSpent && isHere && isEditable(file) && former.key;
  const readable = isEditable(file) ? withoutFatalBom(conf) : conf;
  const newConf = withLines(
    withoutWords(readable, "trusted-public-keys", (word) => fromRaw(word) === spentKey),
    added.map(toRaw),
  );
  const isReadOnly = added.length > 0 && !isEditable(file);

  if (identity && netrcFile && oldToken !== token) {
    if (identity.identities.some(({ permissions }) => permissions.includes("admin"))) {
      const cure = cache.private
        ? `a token from \`narthex token create NAME read:${cache.name}\` is enough`
        : "Nix needs none to read this public cache, and --no-netrc leaves it out";
      output.warn(`an admin token is about to go into ${netrcFile}; ${cure}`);
    }
    const losing = oldToken ? await cachesLosingAccess(context, target, oldToken, identity) : [];
    if (losing.length > 0) {
      output.warn(
        `netrc holds one token for a host, and this replaces the one for ${losing.join(" and ")}; ` +
          "use a token that covers them all, or --no-netrc",
      );
      const isRefused = !options.yes && !options.dryRun && (await confirm("Replace it?")) === false;
      if (isRefused) throw invalid("nothing was changed");
    }
  }
  if (!options.dryRun) {
    if (netrcFile && newNetrc !== netrc) {
      requireEditable(netrcFile, "choose another with --netrc");
      writeRaw(netrcFile, newNetrc, { isSecret: true });
    }
    if (newConf !== conf && !isReadOnly) writeRaw(file, newConf);
    const placed = token && netrcFile ? { file: netrcFile, token: tokenDigest(token) } : undefined;
    const [hadKey, hadNetrcFile] = [keys.includes(publicKey ?? ""), !needsLine];
    recordUse({ url, nixConf: file, publicKey, netrc: placed, hadKey, hadNetrcFile });
    if ((publicKey && noteKey(url, publicKey).hasChanged) || former) forgetSignatures(output, url);
  }

  // Another file may have the spent key too.
  const trusted = all
    .linesOf("trusted-public-keys")
    .flatMap(({ source, words }) => words.filter((key) => source !== file || key !== spentKey));
  const hidden = publicKey && keyHiding(publicKey, trusted);
  const replaced = needsLine && all.netrcFile !== netrcFile && all.netrcFile;
  const isIgnored = !options.system && (await daemonDistrustsUser().catch(() => false));
  const intent = { url, publicKey, netrcFile: advice ? undefined : netrcFile };
  const obstacles = options.dryRun || isReadOnly ? [] : await obstaclesTo(intent, file);
  const warnings = [
    ...obstacles.map(({ message, isPassing }) => isPassing && `in this shell, ${message}`),
    advice && (netrcFile ? advice : `the token went nowhere. For Nix to push with it: ${advice}`),
    !publicKey && "the cache has no signing key, so Nix takes only paths signed by others",
    hidden && `Nix uses only the first key of a name; remove ${hidden} from trusted-public-keys`,
    readable !== conf && `Nix refuses ${file} for its byte-order mark, so that goes`,
    readable.startsWith(RAW_BOM) &&
      `${file} begins with a byte-order mark, so Nix misreads its first line`,
    replaced &&
      existsSync(replaced) &&
      `Nix reads one netrc, so copy what you need from ${replaced}`,
    isIgnored &&
      "the Nix daemon does not trust you, so it ignores your nix.conf; run `narthex use --system` as root",
  ];
  for (const warning of warnings) if (warning) output.warn(warning);
  const isNamedOnce = named && !named.includes(":") && context.target().isAssumed;
  if (cache.name !== DEFAULT_CACHE && isNamedOnce && output.isChatty) {
    output.note(
      `Pushes still go to ${DEFAULT_CACHE}; \`narthex default ${cache.name}\` changes that.`,
    );
  }
  if (options.system && added.length > 0 && !options.dryRun && !isReadOnly) {
    output.note("If a Nix daemon is running, restart it.");
  }
  const edits = {
    url,
    publicKey,
    nixConf: {
      file,
      added: isReadOnly ? [] : added,
      removed: spentKey ? [`trusted-public-keys ${spentKey}`] : [],
    },
    nixSettings: isReadOnly ? asNixSettings(added).join("\n") : null,
    netrc: netrcFile ? { file: netrcFile, changed: newNetrc !== netrc } : null,
    dryRun: options.dryRun ?? false,
  };
  return { edits, failure: failureOf(edits, obstacles) };
}

function failureOf(edits: Edits, obstacles: readonly Obstacle[]): NarthexError | undefined {
  const { file } = edits.nixConf;
  if (edits.nixSettings && !edits.dryRun) {
    const hint = isCustomNixConf(file)
      ? ". nix-darwin takes them as determinateNix.customSettings"
      : "";
    return new NarthexError(
      "forbidden",
      `${file} is read-only or managed by Nix; add the settings above to your ` +
        `NixOS, nix-darwin or Home Manager configuration${hint}`,
    );
  }
  const causes = obstacles.filter(({ isPassing }) => !isPassing).map(({ message }) => message);
  if (causes.length === 0) return undefined;
  return new NarthexError("misconfigured", `Nix will not use the cache yet: ${causes.join("; ")}`);
}

/** Nix would go on refusing the paths that it remembers as signed by a former key. */
function forgetSignatures(output: Output, url: string): void {
  try {
    if (forgetNarInfos(url) && output.isChatty)
      output.note("Cleared this cache's narinfos from Nix's memory; a former key signed them.");
  } catch (error) {
    output.warn(
      `cannot clear the old signatures that Nix remembers (${messageOf(error)}). Run:\n` +
        `  ${commandToForget(url, shellQuote(memoryFolder()))}`,
    );
  }
  if (process.getuid?.() !== 0) {
    output.warn(
      "the cache has a new key. If Nix uses a daemon, that remembers the old signatures. " +
        `As root, run:\n  ${commandToForget(url, "~root/.cache/nix")}`,
    );
  }
}

function hasChanges({ nixConf, netrc }: Edits): boolean {
  return nixConf.added.length + nixConf.removed.length > 0 || netrc?.changed === true;
}

function describe({ url, nixConf, nixSettings, netrc, dryRun }: Edits): string[] {
  const lines = [];
  if (nixConf.added.length > 0) {
    lines.push(`${dryRun ? "Would add" : "Added"} to ${nixConf.file}:`);
    lines.push(...nixConf.added.map((line) => `  ${line}`));
  }
  if (nixConf.removed.length > 0) {
    lines.push(`${dryRun ? "Would remove" : "Removed"} the cache's former key:`);
    lines.push(...nixConf.removed.map((line) => `  ${line}`));
  }
  if (netrc?.changed) lines.push(`${dryRun ? "Would put" : "Put"} the token in ${netrc.file}`);
  // All of the output pastes.
  if (nixSettings) return [...lines.map((line) => `# ${line}`), nixSettings];
  return lines.length > 0 ? lines : [`${nixConf.file} already uses ${url}`];
}

import { type Command, InvalidArgumentError, Option } from "commander";
import { MAX_PRIORITY } from "../../config/schema.ts";
import { parseDuration, parseSize } from "../../config/units.ts";
import { parseNamePattern } from "../../contract/cache-limits.ts";
import { PublicKey } from "../../nix/keys.ts";
import { checked, collecting, parseLifetime, wholeNumber } from "../input.ts";
import type { Output } from "../output.ts";

/** An upstream as the command line names it. What is left out stays as it was. */
export interface NamedUpstream {
  readonly url: string;
  keys?: string[];
  mode?: string;
}

/** `false` is from a flag that begins with `--no-`. */
export interface SettingFlags {
  readonly private?: true;
  readonly public?: true;
  readonly priority?: number;
  readonly maxIdle?: string | false;
  readonly maxSize?: string | false;
  readonly retention?: boolean;
  readonly inherit?: string | false;
  /** In seconds from now. */
  readonly expires?: number | false;
  readonly protect?: boolean;
  readonly maxPathSize?: string | false;
  readonly deny?: readonly string[] | false;
  readonly quota?: string | false;
  readonly upstream?: readonly NamedUpstream[];
  readonly addUpstream?: readonly NamedUpstream[];
  readonly removeUpstream?: readonly string[];
  readonly upstreams?: boolean;
}

/** The flags of `create`, and with `mayUndo` those of `configure`. */
export function withSettingFlags(
  command: Command,
  output: Output,
  { mayUndo = false } = {},
): Command {
  let latest: NamedUpstream | undefined;
  const upstreams = collecting((text) => (latest = { url: parseUpstreamUrl(text) }));
  const ofLatest = (change: (upstream: NamedUpstream, text: string) => void) =>
    checked((text) => {
      if (!latest) throw new InvalidArgumentError("give it after the upstream that it belongs to");
      change(latest, text);
    });
  command
    .addOption(new Option("--private", "reading needs a token").conflicts("public"))
    .option("--public", "anyone can read it")
    .option(
      "--priority <number>",
      "Nix asks lower numbers first; cache.nixos.org has 40",
      wholeNumber(0, MAX_PRIORITY),
    )
    .option(
      "--max-idle <duration>",
      "expire paths that go unused this long, such as 90d",
      asWritten(parseDuration),
    )
    .option(
      "--max-size <size>",
      "expire the least recently used paths beyond this, such as 200GB",
      asWritten(parseSize),
    )
    .option(
      "--quota <size>",
      "refuse pushes once the paths' compressed sizes add up to this",
      asWritten(parseSize),
    )
    .option("--max-path-size <size>", "refuse a path whose NAR is larger", asWritten(parseSize))
    .option(
      "--deny <pattern>",
      "refuse paths with such names, such as '*cuda*'; repeat it to give the whole list",
      collecting(parseNamePattern),
    )
    .option("--inherit <cache>", "also serve the paths of this other cache of the server")
    .option(
      "--expires <duration>",
      "destroy the cache so long from now, such as 7d",
      parseLifetime(output),
    )
    .option("--protect", "refuse to be destroyed")
    .option(
      "--upstream <url>",
      "answer for this cache's paths too; repeat it to give the whole list",
      upstreams,
    )
    .option(
      "--upstream-key <key>",
      "a key of the upstream just named, or none; may be repeated",
      ofLatest(addKey),
    )
    .option(
      "--upstream-mode <mode>",
      "for the upstream just named: redirect, or mirror to keep copies",
      ofLatest(setMode),
    );
  if (!mayUndo) return command;
  const lists = ["addUpstream", "removeUpstream"];
  return command
    .addOption(
      new Option("--add-upstream <url>", "add an upstream, or change its keys or mode")
        .argParser(upstreams)
        .conflicts("upstream"),
    )
    .addOption(
      new Option("--remove-upstream <url>", "remove an upstream")
        .argParser(collecting(parseUpstreamUrl))
        .conflicts("upstream"),
    )
    .addOption(
      new Option("--no-upstreams", "remove every upstream").conflicts(["upstream", ...lists]),
    )
    .option("--no-quota", "remove the quota")
    .option("--no-max-path-size", "take paths of any size")
    .option("--no-deny", "take paths of any name")
    .option("--no-inherit", "stop serving another cache's paths")
    .option("--no-expires", "keep the cache")
    .option("--no-protect", "allow it to be destroyed")
    .option("--no-max-idle", "stop expiring paths by age")
    .option("--no-max-size", "stop expiring paths by size")
    .addOption(new Option("--no-retention", "keep every path").conflicts(["maxIdle", "maxSize"]));
}

/** The settings keep a quantity in the user's own units. */
function asWritten(parse: (text: string) => number): (text: string) => string {
  return checked((text) => {
    parse(text);
    return text.trim();
  });
}

/** Without a slash at its end, so that two spellings compare as equal. */
export function parseUpstreamUrl(text: string): string {
  if (URL.canParse(text) && /^https?:/i.test(text)) return new URL(text).href.replace(/\/+$/, "");
  throw new InvalidArgumentError("expected a URL, such as https://cache.nixos.org");
}

function addKey(upstream: NamedUpstream, text: string): void {
  upstream.keys ??= [];
  if (text !== "none") upstream.keys.push(PublicKey.parse(text).toString());
}

function setMode(upstream: NamedUpstream, text: string): void {
  if (text !== "redirect" && text !== "mirror")
    throw new InvalidArgumentError("expected redirect or mirror");
  upstream.mode = text;
}

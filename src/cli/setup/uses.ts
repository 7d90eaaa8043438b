import { createHash } from "node:crypto";
import { join } from "node:path";
import { z } from "zod";
import { DEFAULT_CACHE, parseAddress } from "../../client/address.ts";
import { decodeJson } from "../../codec/json.ts";
import { configHome, PRIVATE_MODE, readIfOurs, replaceFile } from "../files.ts";
import { Configuration } from "./configuration.ts";
import { isEditable } from "./text-file.ts";

/** What one `narthex use` wrote where, so that `unuse` and `logout` need no server to undo it. */
const UseSchema = z.object({
  url: z.string(),
  nixConf: z.string(),
  publicKey: z.string().nullable(),
  netrc: z.object({ file: z.string(), token: z.string().describe("Its digest") }).optional(),
  /** What nix.conf had before any `use`, and so keeps. */
  hadKey: z.boolean().optional(),
  hadNetrcFile: z.boolean().optional(),
});

export type Use = z.infer<typeof UseSchema>;

function usesFile(): string {
  return join(configHome(), "narthex", "uses.json");
}

export function readUses(): Use[] {
  const bytes = readIfOurs(usesFile());
  return bytes?.length ? decodeJson(z.array(UseSchema), bytes, usesFile()) : [];
}

/** A user without a home can still use a cache. */
function writeUses(uses: readonly Use[]): void {
  if (!isEditable(usesFile())) return;
  replaceFile(usesFile(), `${JSON.stringify(uses, null, 2)}\n`, PRIVATE_MODE);
}

export function recordUse(use: Use): void {
  const uses = readUses();
  const earlier = uses.find(({ url, nixConf }) => url === use.url && nixConf === use.nixConf);
  const netrc = use.netrc ?? earlier?.netrc;
  const siblings = uses.filter(({ nixConf }) => nixConf === use.nixConf);
  const hadKey =
    use.hadKey && siblings.every((each) => each.hadKey || each.publicKey !== use.publicKey);
  const hadNetrcFile =
    use.hadNetrcFile && siblings.every((each) => each.hadNetrcFile || !each.netrc);
  writeUses([...uses.filter((each) => each !== earlier), { ...use, netrc, hadKey, hadNetrcFile }]);
  if (netrc && isEditable(netrcsFile()))
    replaceFile(
      netrcsFile(),
      JSON.stringify([...new Set([...netrcsWritten(), netrc.file])]),
      PRIVATE_MODE,
    );
}

function netrcsFile(): string {
  return join(configHome(), "narthex", "netrcs.json");
}

/** Every file that `use` has ever put a token in. */
export function netrcsWritten(): string[] {
  const bytes = readIfOurs(netrcsFile());
  return bytes?.length ? decodeJson(z.array(z.string()), bytes, netrcsFile()) : [];
}

export function forgetUse(url: string, nixConf: string): void {
  const uses = readUses();
  const others = uses.filter((use) => use.url !== url || use.nixConf !== nixConf);
  if (others.length < uses.length) writeUses(others);
}

export function tokenDigest(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

/** The web caches that Nix substitutes from, or that `use` was asked to set up. */
export function urlsInUse(): URL[] {
  return [...Configuration.ofUser().words("substituters"), ...readUses().map(({ url }) => url)]
    .filter((url) => /^https?:/.test(url) && URL.canParse(url))
    .map((url) => new URL(url));
}

/** The names of those that are on one server. */
export function cachesInUse(origin: string): string[] {
  const names = urlsInUse()
    .filter((url) => url.origin === origin && /^\/[\w-]*\/?$/.test(url.pathname))
    .map(({ pathname }) => parseAddress(origin + pathname).cache ?? DEFAULT_CACHE);
  return [...new Set(names)];
}

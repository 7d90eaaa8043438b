import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { isAbsolute, join } from "node:path";
import type { CacheDescription, NarthexClient } from "../../client/index.ts";
import { hasCode, messageOf, quote } from "../../errors.ts";
import { PublicKey } from "../../nix/keys.ts";
import { parseNarInfo } from "../../nix/narinfo.ts";
import { isContentAddressed, isSignedBy } from "../../nix/path-info.ts";
import { absolutePath, parseStoreDir } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import {
  Nix,
  type NixConfig,
  ProcessBackend,
  pathInfo,
  pingStore,
  showConfig,
  storeDirectory,
} from "../nix/index.ts";
import { pathHashIn } from "../store-paths.ts";
import { daemonAllows, problem } from "./checks.ts";
import { Configuration, placeOf } from "./configuration.ts";
import { daemonDistrustsUser } from "./daemon.ts";
import { credentialsIn, netrcHostOf } from "./netrc.ts";
import { isSubstituterFor, keyHiding, nixConfToEdit } from "./nix-conf.ts";
import { checkProxy } from "./proxy-check.ts";
import { readRaw } from "./text-file.ts";

export interface Finding {
  readonly check: string;
  readonly ok: boolean;
  readonly detail: string;
}

const RUN_USE = "run `narthex use`";

/** Follows the way from Nix to the cache. A check that an earlier failure makes pointless is left out. */
export async function diagnose(context: Context, paths: readonly string[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  /** `look` says what is well, or throws what is not. */
  const check = async (name: string, look: () => Promise<string> | string): Promise<void> => {
    try {
      findings.push({ check: name, ok: true, detail: await look() });
    } catch (error) {
      findings.push({ check: name, ok: false, detail: messageOf(error) });
    }
  };
  const client = context.client({ retries: 1 });
  const { url } = client;
  const nix = new Nix();
  const seen: { cache?: CacheDescription; config?: NixConfig } = {};

  await check("cache", async () => {
    seen.cache = await client.server.cache();
    return `${url} answers, and is ${seen.cache.private ? "private" : "public"}`;
  });
  if (seen.cache && context.target().token) {
    await check("token", async () => {
      const { identities, caches } = await client.tokens.whoami();
      return `${identities[0]?.name} may ${caches[client.http.cache]?.join(", ")}`;
    });
  }
  await check("nix", async () => {
    seen.config = await nix.run(showConfig());
    return (await nix.version()).text;
  });
  const { cache, config } = seen;
  if (!config) return findings;
  const substituter = config.substituters.find((each) => isSubstituterFor(url, each));
  await check("substituter", () => {
    if (!config.substitute) throw problem("`substitute = false` turns every cache off");
    if (!substituter) {
      const cure = cureFor("substituters", (each) => isSubstituterFor(url, each));
      throw problem(`${url} is not among Nix's substituters; ${cure}`);
    }
    return `Nix lists ${substituter}`;
  });
  if (!cache) return findings;
  await check("store directory", async () => {
    const own = await nix.run(storeDirectory());
    if (own !== cache.storeDir) throw problem(`the cache is for ${cache.storeDir}, and not ${own}`);
    return own;
  });
  await check("key", () => checkKey(cache, config));
  if (cache.private) await check("netrc", () => checkNetrc(context, url, config));
  await check("daemon", () => checkDaemon(url, cache));
  await check("proxy", () => checkProxy(client, config));
  for (const path of paths) {
    await check("path", () => checkPath(client, substituter ?? url, cache, config, path));
  }
  return findings;
}

/** For a list that lacks a word. It may be written down, and overruled. */
function cureFor(name: string, isWanted: (word: string) => boolean): string {
  const user = Configuration.ofUser();
  const written = user.linesAbout(name).findLast(({ words }) => words.some(isWanted));
  const setter = user.setter(name);
  if (!written || !setter || user.words(name).some(isWanted)) return RUN_USE;
  return `${placeOf(setter)} overrules ${placeOf(written)}, so make it extra-${name}`;
}

function checkKey({ publicKey }: CacheDescription, config: NixConfig): string {
  if (!config.requireSignatures) return "Nix requires no signatures";
  if (!publicKey)
    throw problem("the cache has no signing key; set NARTHEX_SIGNING_KEY on the server");
  const other = keyHiding(publicKey, config.trustedPublicKeys);
  if (other)
    throw problem(`Nix trusts another key of the same name; replace ${other} with ${publicKey}`);
  if (!config.trustedPublicKeys.includes(publicKey)) {
    const cure = cureFor("trusted-public-keys", (each) => each === publicKey);
    throw problem(`${publicKey} is not in trusted-public-keys; ${cure}`);
  }
  return `Nix trusts ${publicKey}`;
}

async function checkNetrc(
  context: Context,
  url: string,
  { netrcFile }: NixConfig,
): Promise<string> {
  const host = netrcHostOf(url);
  if (!isAbsolute(netrcFile)) {
    throw problem(`netrc-file is ${quote(netrcFile)}, but Nix needs an absolute path`);
  }
  let netrc: string;
  try {
    netrc = readRaw(netrcFile);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EACCES") throw error;
    return `not checked, since you may not read ${netrcFile}; a daemon may`;
  }
  const token = credentialsIn(netrc, host)?.password;
  if (!token) throw problem(`${netrcFile} has no password for ${host}; ${RUN_USE}`);
  try {
    await context.client({ token }).server.cache();
  } catch (error) {
    throw problem(`the password in ${netrcFile} is refused (${messageOf(error)}); ${RUN_USE}`);
  }
  await openAfresh(url).catch((error) => {
    throw problem(
      `the password in ${netrcFile} is good, but Nix cannot open the cache (${messageOf(error)}). ` +
        `It may misread that file; ${RUN_USE}`,
    );
  });
  return `the password in ${netrcFile} may read the cache`;
}

/** Nix would not ask a cache that it remembers, even with --refresh. */
async function openAfresh(url: string): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "narthex-doctor-"));
  try {
    const backend = new ProcessBackend({ env: { XDG_CACHE_HOME: folder, NIX_CACHE_HOME: folder } });
    await new Nix({ store: url }, backend).run(pingStore());
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function checkDaemon(url: string, cache: CacheDescription): Promise<string> {
  if (!(await daemonDistrustsUser())) return "no daemon overrules your settings";
  const file = nixConfToEdit({ system: true });
  const system = Configuration.ofSystem();
  const hasKey = !cache.publicKey || system.words("trusted-public-keys").includes(cache.publicKey);
  if (hasKey && daemonAllows(system, url)) {
    return `${file} has the cache; restart the daemon if that is new`;
  }
  throw problem(
    `the daemon does not trust you, and ${file} lacks the cache or its key; ` +
      "run `narthex use --system` as root, and restart the daemon",
  );
}

async function checkPath(
  { http }: NarthexClient,
  substituter: string,
  cache: CacheDescription,
  config: NixConfig,
  text: string,
): Promise<string> {
  const storeDir = parseStoreDir(cache.storeDir);
  const hash = pathHashIn(text, storeDir);
  const narinfo = await http.text("GET", `/${http.cache}/${hash}.narinfo`).catch((error) => {
    if (!hasCode(error, "not-found")) throw error;
    throw problem(`${text} is not in the cache; push it, or see \`narthex status\` if you have`);
  });
  const info = parseNarInfo(narinfo, storeDir);
  const path = absolutePath(info.path, storeDir);
  const keys = config.trustedPublicKeys.map(PublicKey.parse);
  if (
    config.requireSignatures &&
    !isSignedBy(info, keys, storeDir) &&
    !isContentAddressed(info, storeDir)
  ) {
    throw problem(`${path} has no signature that Nix trusts`);
  }
  const ask = (refresh: boolean) => new Nix({ store: substituter, refresh }).run(pathInfo([path]));
  const [remembered] = (await ask(false)).found;
  if (!remembered) {
    // Asking afresh also replaces what Nix remembers.
    if ((await ask(true)).missing.length > 0)
      throw problem(`the cache has ${path}, but Nix cannot see it`);
    throw problem(
      `Nix remembered ${path} as missing, as it does for ${config.negativeTtl} s. Your memory of it ` +
        "is cleared now; for a daemon's, pass --option narinfo-cache-negative-ttl 0",
    );
  }
  if (config.requireSignatures && !isSignedBy(remembered, keys, storeDir) && !info.ca) {
    throw problem(
      `Nix remembers ${path} as it uploaded it, without the cache's signature; pass --refresh`,
    );
  }
  return `Nix finds ${path}`;
}

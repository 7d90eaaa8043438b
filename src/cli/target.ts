import { DEFAULT_CACHE, parseAddress } from "../client/address.ts";
import { decodeTextFile } from "../codec/text-file.ts";
import { NarthexError } from "../errors.ts";
import { readIfPresent } from "./files.ts";
import { readLogins } from "./logins.ts";
import { tokenIn } from "./token-text.ts";

export interface GlobalOptions {
  readonly url?: string;
  readonly token?: string;
  readonly cache?: string;
  readonly json?: boolean;
}

export interface Target {
  /** The server's origin. */
  readonly url: string;
  readonly cache: string;
  readonly token: string | undefined;
  /** Whether the cache is `main` only because nothing named one. */
  readonly isAssumed?: boolean;
}

/** The token from the flag or the environment. */
export function givenToken({ token }: GlobalOptions): string | undefined {
  const { NARTHEX_TOKEN, NARTHEX_TOKEN_FILE } = process.env;
  const given = tokenIn(token, "--token") ?? tokenIn(NARTHEX_TOKEN, "NARTHEX_TOKEN");
  if (given || !NARTHEX_TOKEN_FILE) return given;
  const bytes = readIfPresent(NARTHEX_TOKEN_FILE);
  const text = bytes && tokenIn(decodeTextFile(bytes), NARTHEX_TOKEN_FILE);
  if (text) return text;
  const message = `NARTHEX_TOKEN_FILE names ${NARTHEX_TOKEN_FILE}, which is missing or empty`;
  throw new NarthexError("misconfigured", message);
}

/** From `url`, the flags, the environment and the saved login, in that order. */
export function targetOf(options: GlobalOptions, url?: string): Target {
  const given = url ?? options.url ?? (process.env.NARTHEX_URL || undefined);
  const token = givenToken(options);
  const logins = readLogins();
  const address = given ?? logins.url;
  if (address === undefined) {
    const message = "no server is chosen: pass --url, set NARTHEX_URL or run `narthex login URL`";
    throw new NarthexError("misconfigured", message);
  }
  const { origin, cache: inUrl } = parseAddress(address);
  // A URL that is an argument is a cache's own, as Nix takes it.
  const preferred = url === undefined ? logins.defaults?.[origin] : undefined;
  const cache = options.cache ?? (given ? (inUrl ?? preferred) : (preferred ?? inUrl));
  return {
    url: origin,
    cache: cache ?? DEFAULT_CACHE,
    token: token ?? logins.tokens[origin],
    isAssumed: cache === undefined,
  };
}

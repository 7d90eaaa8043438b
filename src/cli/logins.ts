import { join } from "node:path";
import { invalid } from "../errors.ts";
import { configHome, PRIVATE_MODE, readIfOurs, replaceFile } from "./files.ts";

export interface Logins {
  /** The cache's URL of the latest login. */
  readonly url?: string | undefined;
  /** By origin, so that a token goes only to the server that it was saved for. */
  readonly tokens: Readonly<Record<string, string>>;
  /** By origin, the cache that was chosen as the default. */
  readonly defaults?: Readonly<Record<string, string>> | undefined;
}

export function loginsFile(): string {
  return join(configHome(), "narthex", "logins.json");
}

/** Checked by hand, so that a command with no other use for zod need not load it. */
export function readLogins(): Logins {
  const text = readIfOurs(loginsFile())?.toString().trim() || "{}";
  try {
    const { url, tokens = {}, defaults } = JSON.parse(text);
    const texts = [url ?? "", ...Object.values(tokens), ...Object.values(defaults ?? {})];
    if (typeof tokens === "object" && texts.every((each) => typeof each === "string")) {
      return { url, tokens, defaults };
    }
  } catch {
    // The parser's message would quote the file, and so perhaps a token.
  }
  throw invalid(`${loginsFile()} is not a file of logins; delete it, and log in again`);
}

export function writeLogins(logins: Logins): void {
  replaceFile(loginsFile(), `${JSON.stringify(logins, null, 2)}\n`, PRIVATE_MODE);
}

/** The logins with another default cache for a server, or with none. */
export function withDefault(logins: Logins, origin: string, cache: string | undefined): Logins {
  const { [origin]: _, ...others } = logins.defaults ?? {};
  return { ...logins, defaults: cache ? { ...others, [origin]: cache } : others };
}

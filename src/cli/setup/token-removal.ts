import { dirname, join } from "node:path";
import { messageOf } from "../../errors.ts";
import { Nix, showConfig } from "../nix/index.ts";
import type { Output } from "../output.ts";
import { netrcHostOf, withoutEntries } from "./netrc.ts";
import { systemNixConf, userNixConf } from "./nix-conf.ts";
import { isEditable, readRaw, writeRaw } from "./text-file.ts";
import { netrcsWritten, readUses, tokenDigest } from "./uses.ts";

/** The host's entries that hold one of `tokens`, or a token that `use` wrote for this server. */
export function withoutTokens(
  netrc: string,
  origin: string,
  tokens: readonly (string | undefined)[],
): string {
  const written = readUses()
    .filter(({ url }) => new URL(url).origin === origin)
    .map((use) => use.netrc?.token);
  const isOurs = (password: string): boolean =>
    tokens.includes(password) || written.includes(tokenDigest(password));
  return withoutEntries(netrc, netrcHostOf(origin), isOurs);
}

/** Takes them out of every netrc that `use` may have written. Returns the files that changed. */
export async function removeTokens(
  output: Output,
  origin: string,
  tokens: readonly (string | undefined)[],
): Promise<string[]> {
  const config = await new Nix().run(showConfig()).catch(() => undefined);
  const files = [
    ...netrcsWritten(),
    ...(config ? [config.netrcFile] : []),
    ...[userNixConf(), systemNixConf()].map((conf) => join(dirname(conf), "netrc")),
  ];
  return [...new Set(files)].filter((file) => {
    const before = readIfAllowed(
      file,
      (error) =>
        netrcsWritten().includes(file) &&
        output.warn(`the token may still be in netrc: ${messageOf(error)}`),
    );
    const after = withoutTokens(before, origin, tokens);
    if (after === before) return false;
    if (!isEditable(file)) output.warn(`the token is still in ${file}, which is read-only`);
    else writeRaw(file, after, { isSecret: true });
    return isEditable(file);
  });
}

/** The system's netrc is usually root's alone, and then this user has put nothing there. */
export function readIfAllowed(file: string, onError?: (error: unknown) => unknown): string {
  try {
    return readRaw(file);
  } catch (error) {
    onError?.(error);
    return "";
  }
}

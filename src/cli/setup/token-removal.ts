import { messageOf } from "../../errors.ts";
import type { Output } from "../output.ts";
import { netrcsOfNix } from "./configuration.ts";
import { netrcHostOf, withoutEntries } from "./netrc.ts";
import { isEditable, readIfAllowed, writeRaw } from "./text-file.ts";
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
export function removeTokens(
  output: Output,
  origin: string,
  tokens: readonly (string | undefined)[],
): string[] {
  return [...new Set([...netrcsWritten(), ...netrcsOfNix()])].filter((file) => {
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

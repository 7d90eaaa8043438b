import { invalid } from "../errors.ts";

/** What comes along when a token is copied. The first that matches is named. */
const SLIPS: readonly (readonly [RegExp, string])[] = [
  [/\0/, "is UTF-16 without a byte-order mark, or binary; save it as UTF-8"],
  [/^["'`‘“<]|["'`’”>]$/, "has quotes or brackets around it; give it without them"],
  [
    /^(authorization:|bearer(\s|eyJ)|(token|basic)\s)/i,
    'has a prefix such as "Bearer"; give it without that',
  ],
  [/^(export\s+)?[A-Z_]+\s*=[^=]/, 'has a prefix such as "NAME="; give it without that'],
  [/^machine\s.*\spassword\s/s, "is an entry of netrc; give only the password"],
  [/^\{/, "is JSON; give only the value of its token field"],
  [/[\r\n]/, "has several lines; give it alone, on one"],
  [/[^\x21-\x7e]/, "has a space, or a character that is not ASCII"],
];

/** Nothing, for blank text. `source` names where it came from. An error never shows the token. */
export function tokenIn(text: string | undefined, source: string): string | undefined {
  const token = text?.trim();
  if (!token) return undefined;
  const slip = SLIPS.find(([pattern]) => pattern.test(token));
  if (slip) throw invalid(`the token from ${source} ${slip[1]}`);
  return token;
}

import type { Whoami } from "../client/index.ts";
import { quote } from "../errors.ts";
import { type Output, table } from "./output.ts";
import type { Target } from "./target.ts";

/** For a command that works without the chosen cache, and so would not notice a wrong name. */
export function warnOfUnknownCache(output: Output, target: Target, known: readonly string[]): void {
  if (target.isAssumed || known.includes(target.cache)) return;
  const others = known.length > 0 ? `; the caches are ${known.join(", ")}` : "";
  output.warn(`the cache ${quote(target.cache)} does not exist, or is closed to you${others}`);
}

export function showIdentity(output: Output, target: Target, whoami: Whoami): void {
  output.result(whoami, describe);
  warnOfUnknownCache(output, target, Object.keys(whoami.caches));
}

function describe({ identities, caches }: Whoami): string[] {
  const who = identities.flatMap(({ name, kind, id, permissions, expiresAt }) => [
    ["Name", name],
    ["Kind", id ? `${kind}, id ${id}` : kind],
    ["Permissions", permissions.join(" ") || "none"],
    ["Expires", expiresAt ?? "never"],
  ]);
  return table([
    ...(who.length > 0 ? who : [["Name", "anonymous"]]),
    ...Object.entries(caches).map(([name, actions]) => [`Cache ${name}`, actions.join(" ")]),
  ]);
}

import { quote } from "../errors.ts";
import type { Output } from "./output.ts";
import type { Target } from "./target.ts";

/** For a command that works without the chosen cache, and so would not notice a wrong name. */
export function warnOfUnknownCache(output: Output, target: Target, known: readonly string[]): void {
  if (target.isAssumed || known.includes(target.cache)) return;
  const others = known.length > 0 ? `; the caches are ${known.join(", ")}` : "";
  output.warn(`the cache ${quote(target.cache)} does not exist, or is closed to you${others}`);
}

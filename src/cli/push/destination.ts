import { cacheUrl } from "../../client/address.ts";
import type { CacheDescription } from "../../client/index.ts";
import { NarthexError } from "../../errors.ts";
import { confirm } from "../input.ts";
import type { Output } from "../output.ts";
import { cachesInUse } from "../setup/uses.ts";
import type { Target } from "../target.ts";

interface Manner {
  readonly mayAsk: boolean;
  readonly dryRun?: boolean | undefined;
}

/** Says where paths are about to go. */
export async function announce(
  output: Output,
  target: Target,
  cache: CacheDescription,
  manner: Manner,
): Promise<void> {
  const openness = cache.private ? "private" : "public: anyone can read it";
  const url = cacheUrl(target.url, cache.name);
  if (output.isChatty)
    output.note(
      `${manner.dryRun ? "Would push" : "Pushing"} to ${url} (the cache ${cache.name}, ${openness})`,
    );
  if (!cache.private)
    await questionChoice(output, target, `the public cache ${cache.name}`, manner);
}

/**
 * Someone who uses another cache of the server, and has named none, may not mean to publish in
 * `main`: they are asked if they can be, and otherwise warned.
 */
export async function questionChoice(
  output: Output,
  target: Target,
  destination: string,
  { mayAsk, dryRun }: Manner,
): Promise<void> {
  const others = likelierCaches(target);
  if (others.length === 0) return;
  output.warn(
    `you use ${others.join(" and ")}, but this goes to ${destination}. ` +
      `Choose with --cache, or once with \`narthex default ${others[0]}\``,
  );
  if (mayAsk && !dryRun && (await confirm(`Publish in ${target.cache}?`)) === false)
    throw new Declined();
}

/** The caches that the user may have meant instead. Finding them needs no server. */
export function likelierCaches({ url, cache, isAssumed }: Target): string[] {
  return isAssumed ? cachesInUse(url).filter((name) => name !== cache) : [];
}

export class Declined extends NarthexError {
  constructor() {
    super("invalid", "nothing was pushed");
  }
}

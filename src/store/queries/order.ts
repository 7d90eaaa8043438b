import type { Order } from "../../contract/queries.ts";
import { compareVersions } from "../../delta/lines.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { namePart } from "../../nix/store-path.ts";
import type { PathSummary } from "../paths/catalog.ts";

/** Where a path stands in an order. Lower keys come first, and the hash settles ties. */
export interface Rank {
  readonly key: number | string;
  readonly hash: PathHash;
}

const KEYS: Readonly<Record<Order, (summary: PathSummary) => Rank["key"]>> = {
  name: ({ path }) => namePart(path),
  newest: ({ pushedAt }) => -pushedAt,
  oldest: ({ pushedAt }) => pushedAt,
  largest: ({ narSize }) => -narSize,
  smallest: ({ narSize }) => narSize,
};

export function rankOf(summary: PathSummary, order: Order): Rank {
  return { key: KEYS[order](summary), hash: summary.hash };
}

export function compareRanks(a: Rank, b: Rank): number {
  const byKey =
    typeof a.key === "string" ? compareNames(a.key, String(b.key)) : a.key - Number(b.key);
  return byKey || compareText(a.hash, b.hash);
}

/** As in Nix, the version begins at the first dash that no letter follows. */
export function splitName(name: string): [name: string, version: string] {
  const dash = name.search(/-[^a-z]/i);
  return dash < 0 ? [name, ""] : [name.slice(0, dash), name.slice(dash + 1)];
}

function compareNames(a: string, b: string): number {
  const [[ours, ourVersion], [theirs, theirVersion]] = [splitName(a), splitName(b)];
  return (
    compareText(ours.toLowerCase(), theirs.toLowerCase()) ||
    compareVersions(ourVersion, theirVersion)
  );
}

function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

/** The first few of any number of things, in memory for twice as many. */
export class Leaders<T extends Rank> {
  readonly #count: number;
  #held: T[] = [];
  /** What comes after this one cannot lead, which spares most candidates the sorting. */
  #last: T | undefined;

  constructor(count: number) {
    this.#count = count;
  }

  offer(candidate: T): void {
    if (this.#last && compareRanks(candidate, this.#last) > 0) return;
    if (this.#held.push(candidate) < 2 * this.#count) return;
    this.#held = this.inOrder();
    this.#last = this.#held.at(-1);
  }

  inOrder(): T[] {
    return this.#held.sort(compareRanks).slice(0, this.#count);
  }
}

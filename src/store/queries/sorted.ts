import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Order, SortScope } from "../../contract/queries.ts";
import { invalid, quote } from "../../errors.ts";
import { isPathHash, type PathHash, parsePathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathSummary } from "../paths/catalog.ts";
import { compareRanks, Leaders, type Rank, rankOf } from "./order.ts";
import { rankingOf } from "./ranking.ts";
import { hashNamedBy, matcherFor, searchPaths, servedSummaries, visitPaths } from "./search.ts";

export interface Listing {
  readonly text: string;
  readonly sort?: Order | undefined;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
  readonly limit: number;
}

export interface ListedPage {
  readonly found: readonly PathSummary[];
  readonly next: string | null;
  /** What the order holds across, if one was asked for. */
  readonly scope?: SortScope;
  /** When the ranking was made, if the page comes from one. */
  readonly rankedAt?: number;
}

/** A part is the hashes after `from`, up to `to`. Its pages all scan it again. */
interface Place {
  readonly from?: PathHash | undefined;
  readonly to?: PathHash | undefined;
  readonly last?: Rank | undefined;
}

/** Served paths that match a search, in the order asked for, or else in that of their hashes. */
export async function listPaths(cache: Cache, listing: Listing): Promise<ListedPage> {
  const { text, sort, after, limit } = listing;
  if (!sort) return searchPaths(cache, { text, limit, after: hashOrNothing(after) });
  if (hashNamedBy(text)) return { ...(await searchPaths(cache, { text, limit })), scope: "all" };
  const place = after === undefined ? {} : parsePlace(after, sort);
  const mayBeRanked = !text.trim() && !place.from && !place.to;
  const ranking = mayBeRanked ? await rankingOf(cache).get("ranking") : undefined;
  const leaders = ranking?.leaders[sort];
  return leaders
    ? { ...(await pageOfRanking(cache, leaders, place, limit)), rankedAt: ranking.at }
    : pageOfPart(cache, matcherFor(cache, text), sort, place, limit);
}

async function pageOfPart(
  cache: Cache,
  matches: (summary: PathSummary) => boolean,
  order: Order,
  { from, to, last }: Place,
  limit: number,
): Promise<ListedPage> {
  const leaders = new Leaders<Rank & { summary: PathSummary }>(limit + 1);
  let reached: PathHash | undefined;
  const stop = await visitPaths(cache, from, (summary) => {
    if (to && summary.hash > to) {
      reached = to;
      return false;
    }
    const rank = rankOf(summary, order);
    if (follows(rank, last) && matches(summary)) leaders.offer({ ...rank, summary });
    return true;
  });
  const end = reached ?? stop;
  const ranked = leaders.inOrder();
  const shown = ranked.slice(0, limit);
  const nextPart = end && formatPlace({ from: end });
  return {
    found: shown.map(({ summary }) => summary),
    next:
      ranked.length > limit
        ? formatPlace({ from, to: end ?? undefined, last: shown.at(-1) })
        : nextPart,
    scope: from || end ? "part" : "all",
  };
}

async function pageOfRanking(
  cache: Cache,
  leaders: readonly Rank[],
  { last }: Place,
  limit: number,
): Promise<ListedPage> {
  const rest = leaders.filter((rank) => follows(rank, last));
  const shown = rest.slice(0, limit);
  const found = await mapConcurrently(shown, ({ hash }) => servedSummaries(cache, hash));
  const next = rest.length > limit ? formatPlace({ last: shown.at(-1) }) : null;
  return { found: found.flat(), next, scope: "ranking" };
}

function follows(rank: Rank, last: Rank | undefined): boolean {
  return !last || compareRanks(rank, last) > 0;
}

function hashOrNothing(text: string | undefined): PathHash | undefined {
  return text === undefined ? undefined : parsePathHash(text);
}

function formatPlace({ from, to, last }: Place): string {
  return [from, to, last?.key, last?.hash].join("_");
}

function parsePlace(text: string, order: Order): Place {
  // A name may have underscores of its own.
  const [from = "", to = "", ...rest] = text.split("_");
  const hash = rest.pop() ?? "";
  const key = order === "name" ? rest.join("_") : Number(rest.join("_"));
  const isSound =
    rest.length > 0 &&
    (typeof key === "string" || Number.isFinite(key)) &&
    [from, to, hash].every((each) => each === "" || isPathHash(each));
  if (!isSound) throw invalid(`after: ${quote(text)} is not the next of a sorted page`);
  return {
    from: hashOrNothing(from || undefined),
    to: hashOrNothing(to || undefined),
    last: hash ? { key, hash: parsePathHash(hash) } : undefined,
  };
}

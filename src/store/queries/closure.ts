import { mapConcurrently } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { isServed } from "../../contract/path-states.ts";
import { NarthexError } from "../../errors.ts";
import { hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { type PathSummary, summarise } from "../paths/catalog.ts";
import { findPath } from "../paths/lookup.ts";
import { visitPaths } from "./search.ts";

/** A closure is held in memory whole, and may cost a read for each path. */
export const MAX_CLOSURE_PATHS = 25_000;
const MAX_STRANGERS_CLOSURE = 5000;

/** Past this many paths, the catalog is likely to be cheaper than their records. */
const CATALOG_THRESHOLD = 200;

export type Member = Pick<
  PathSummary,
  "hash" | "path" | "narSize" | "storedSize" | "downloadSize" | "references"
>;

export interface Closure {
  /** Each before all that it refers to. */
  readonly members: readonly Member[];
  /** Referred to, and not in this cache. What they refer to in turn is unknown. */
  readonly missing: readonly StorePath[];
  readonly narSize: number;
  readonly storedSize: number;
}

export async function readClosure(cache: Cache, root: PathRecord): Promise<Closure> {
  const walk = await walkFrom(cache, [root]);
  const members = topologically(walk.members, hashPart(root.info.path));
  return {
    members,
    missing: await missingIn(cache, walk),
    // A path that is not ingested may claim any size.
    narSize: Math.min(
      sumOf(members, ({ narSize }) => narSize),
      Number.MAX_SAFE_INTEGER,
    ),
    storedSize: sumOf(members, ({ storedSize }) => storedSize),
  };
}

/** Those of the paths that the cache does not serve, and what the others' closures miss. */
export async function lackedBy(cache: Cache, paths: readonly StorePath[]): Promise<StorePath[]> {
  const records = await mapConcurrently(paths, (path) => findPath(cache, hashPart(path)));
  const walk = await walkFrom(
    cache,
    records.filter((record) => record !== undefined),
  );
  return [
    ...new Set([...paths.filter((_, index) => !records[index]), ...(await missingIn(cache, walk))]),
  ];
}

function missingIn(cache: Cache, walk: Walk): Promise<StorePath[]> {
  return namesOf(
    cache,
    walk,
    [...walk.referrers.keys()].filter((hash) => !walk.members.has(hash)),
  );
}

/** A shortest chain of references from one path to another, or none if it does not depend on it. */
export async function whyDepends(
  cache: Cache,
  root: PathRecord,
  dependency: PathHash,
): Promise<StorePath[]> {
  if (hashPart(root.info.path) === dependency) return [root.info.path];
  const walk = await walkFrom(cache, [root], dependency);
  const chain = await namesOf(cache, walk, [dependency]);
  for (let link = walk.referrers.get(dependency); link; link = walk.referrers.get(link.hash)) {
    chain.push(link.path);
  }
  return chain.reverse();
}

interface Walk {
  readonly members: ReadonlyMap<PathHash, Member>;
  /** For each hash that was met, the member nearest the root that refers to it. */
  readonly referrers: ReadonlyMap<PathHash, Member | undefined>;
}

/** Breadth first, until all is known or `goal` has been met. */
async function walkFrom(
  cache: Cache,
  roots: readonly PathRecord[],
  goal?: PathHash,
): Promise<Walk> {
  const first = roots.map((root) => memberOf(summarise(root, "")));
  const members = new Map<PathHash, Member>();
  const referrers = new Map<PathHash, Member | undefined>(
    first.map(({ hash }) => [hash, undefined]),
  );
  let catalog: ReadonlyMap<PathHash, Member> | undefined;
  const find = async (hash: PathHash): Promise<Member[]> => {
    const known = catalog?.get(hash);
    if (known) return [known];
    const record = await findPath(cache, hash);
    return record ? [memberOf(summarise(record, ""))] : [];
  };
  for (let level = first; level.length > 0; ) {
    const met: PathHash[] = [];
    for (const member of level) {
      members.set(member.hash, member);
      for (const hash of member.references.filter((each) => !referrers.has(each))) {
        referrers.set(hash, member);
        met.push(hash);
      }
    }
    if (goal && referrers.has(goal)) break;
    if (referrers.size > MAX_CLOSURE_PATHS) {
      throw new NarthexError("too-large", `the closure has more than ${MAX_CLOSURE_PATHS} paths`);
    }
    if (referrers.size > MAX_STRANGERS_CLOSURE && (await cache.isForStranger())) {
      throw new NarthexError(
        "too-large",
        `a closure of more than ${MAX_STRANGERS_CLOSURE} paths needs a token`,
      );
    }
    if (referrers.size > CATALOG_THRESHOLD) catalog ??= await readCatalog(cache);
    level = (await mapConcurrently(met, find)).flat();
  }
  return { members, referrers };
}

function memberOf(summary: PathSummary): Member {
  const { hash, path, narSize, storedSize, downloadSize, references } = summary;
  return { hash, path, narSize, storedSize, downloadSize, references };
}

/** As much of it as one request may scan. */
async function readCatalog(cache: Cache): Promise<Map<PathHash, Member>> {
  const catalog = new Map<PathHash, Member>();
  await visitPaths(cache, undefined, (summary) => {
    if (isServed(summary.state) && !summary.hasUnlistedReferences)
      catalog.set(summary.hash, memberOf(summary));
    return true;
  });
  return catalog;
}

/** A summary knows its references only by hash. Their names are in the referrer's record. */
async function namesOf(cache: Cache, walk: Walk, hashes: PathHash[]): Promise<StorePath[]> {
  const wanted = new Set(hashes);
  const referrers = new Set(hashes.flatMap((hash) => walk.referrers.get(hash)?.hash ?? []));
  const names = await mapConcurrently(referrers, async (hash) => {
    const references = (await findPath(cache, hash))?.info.references ?? [];
    return references.filter((path) => wanted.delete(hashPart(path)));
  });
  return names.flat().sort();
}

/** Reverse post-order, without recursion: a chain may be thousands of paths long. */
function topologically(members: ReadonlyMap<PathHash, Member>, root: PathHash): Member[] {
  const order: Member[] = [];
  const entered = new Set<PathHash>();
  const todo: (PathHash | Member)[] = [root];
  for (let step = todo.pop(); step; step = todo.pop()) {
    if (typeof step === "object") {
      order.push(step);
      continue;
    }
    const member = members.get(step);
    if (!member || entered.has(step)) continue;
    entered.add(step);
    todo.push(member, ...member.references);
  }
  return order.reverse();
}

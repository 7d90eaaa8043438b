import { selectOutputs } from "../../build/features.ts";
import type { Node } from "../../castore/node.ts";
import { MiB } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { collect } from "../../codec/streams.ts";
import { invalid, NarthexError } from "../../errors.ts";
import { parseDerivation } from "../../nix/derivation/aterm.ts";
import { type Derivation, derivationName } from "../../nix/derivation/derivation.ts";
import { readNar } from "../../nix/nar/reader.ts";
import { hashPart, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { readPathNar } from "../../store/content/path-content.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { findPath } from "../../store/paths/lookup.ts";

/** A derivation is held in memory several times over. */
export const MAX_DERIVATION_BYTES = 4 * MiB;

// A derivation takes about four bucket calls, and a path one. Together they fit in one request.
export const MAX_INPUT_DERIVATIONS = 1000;
export const MAX_INPUT_PATHS = 5000;

/** The closure of a derivation's inputs, as far as the cache can follow it. */
export interface ResolvedInputs {
  readonly roots: ReadonlyMap<StorePath, Node>;
  /** Not in the cache: sources, input derivations, their outputs, or what those refer to. */
  readonly missing: readonly StorePath[];
  /** Their content cannot be read by digest until they are ingested. */
  readonly pending: readonly StorePath[];
  /** Beyond what ingestion can do, so that it never will be. */
  readonly unchunked: readonly StorePath[];
}

export async function readDerivation(cache: Cache, record: PathRecord): Promise<Derivation> {
  const { path } = record.info;
  const name = derivationName(path);
  async function* content(): AsyncGenerator<Uint8Array> {
    for await (const event of readNar(readPathNar(cache, record))) {
      if (event.type === "data") yield event.bytes;
      else if (event.type !== "file" && event.type !== "end")
        throw invalid(`${path} is not a file`);
    }
  }
  const bytes = await collect(content(), MAX_DERIVATION_BYTES, path);
  return parseDerivation(bytes, name, cache.settings.storeDir);
}

export async function resolveInputs(cache: Cache, derivation: Derivation): Promise<ResolvedInputs> {
  const roots = new Map<StorePath, Node>();
  const missing = new Set<StorePath>();
  const pending: StorePath[] = [];
  const unchunked: StorePath[] = [];
  async function find(path: StorePath): Promise<PathRecord | undefined> {
    const record = await findPath(cache, hashPart(path));
    if (record?.info.path === path) return record;
    missing.add(path);
    return undefined;
  }
  async function visit(path: StorePath): Promise<readonly StorePath[]> {
    const record = await find(path);
    if (!record) return [];
    if (record.status.state === "ingested") roots.set(path, record.status.root);
    else (record.status.state === "pending" ? pending : unchunked).push(path);
    return record.info.references;
  }

  checkCount(derivation.inputDerivations.size, MAX_INPUT_DERIVATIONS, "input derivations");
  const outputs = await mapConcurrently(derivation.inputDerivations, async ([path, names]) => {
    const record = await find(path);
    return record ? selectOutputs(await readDerivation(cache, record), names) : [];
  });
  const seen = new Set([...derivation.inputSources, ...outputs.flat()]);
  for (let level = [...seen]; level.length > 0; ) {
    checkCount(seen.size, MAX_INPUT_PATHS, "input paths");
    const references = await mapConcurrently(level, visit);
    level = references.flat().filter((path) => !seen.has(path) && seen.add(path));
  }
  return {
    roots,
    missing: [...missing].sort(),
    pending: pending.sort(),
    unchunked: unchunked.sort(),
  };
}

function checkCount(count: number, most: number, what: string): void {
  if (count > most) throw new NarthexError("too-large", `a build has at most ${most} ${what}`);
}

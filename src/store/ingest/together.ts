import { MiB, randomId } from "../../codec/bytes.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { streamOf } from "../../codec/streams.ts";
import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { Claim, ClaimName } from "../documents/claim.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { fileOf } from "../documents/recipe.ts";
import { contentIndexOf } from "../nars/content-index.ts";
import type { IndexWriter } from "../nars/index-nar.ts";
import { gateOf } from "../safety/gate.ts";
import { readNotices } from "../safety/notices.ts";
import { checkAgainstName } from "../staging/staging.ts";
import { admit, checkAdmissible, checkWanted } from "../uploads/admission.ts";
import { fileNamedBy, naming } from "../uploads/named-file.ts";
import type { NewRecipe } from "./install.ts";
import { install, withItsUrl, writeNarOf } from "./install.ts";

// A small NAR that arrives with its narinfo is ingested in that request. It then needs no staged
// file, no pending record, no message and no alias, which are half of what a path costs.

/** A larger one is left to the queue, which has the memory for it. */
const MAX_NAR_BYTES = MiB;

export interface SmallPath {
  readonly narinfo: NarInfo;
  readonly file: Uint8Array;
}

/** Stores a path's NAR, and gives the step that publishes the path. Nothing if it must be staged. */
export type Ingestion = (path: SmallPath) => Promise<(() => Promise<unknown>) | undefined>;

/** Writes the content of some paths under one claim, which lasts while `use` publishes them. */
export async function ingestTogether(
  cache: Cache,
  paths: readonly SmallPath[],
  use: (ingestion: Ingestion) => Promise<void>,
): Promise<void> {
  const { store } = cache;
  const gate = await gateOf(store).read();
  const fits = !gate.closed && !store.settings.layout.objectPerNode;
  const release =
    fits &&
    store.memory.uploads.reserve(2 * sumOf(paths, ({ file }) => file.length) + 2 * MAX_NAR_BYTES);
  const index = contentIndexOf(store).writer();
  const written = new Map<SmallPath, Promise<NewRecipe | undefined>>();
  const [first] = paths;
  const claim: ClaimName | undefined = first && `${hashPart(first.narinfo.path)}.${randomId()}`;
  try {
    const writeOne = (path: SmallPath): Promise<unknown> => {
      const writing = write(cache, path, release ? index : undefined);
      written.set(path, writing);
      // Its failure is reported in its turn.
      return writing.catch(() => undefined);
    };
    const needsClaim = (await mapConcurrently(paths, writeOne)).some(Boolean);
    if (first && claim && needsClaim)
      await together(index.flush(), cache.claims.put(claim, claimFor(first, paths)));
    const notices = await readNotices(cache);
    // Paths with equal content have one recipe, whose key takes one write a second.
    const recipes = new Map<NarName, Promise<NamedRecipe | undefined>>();
    await use(async (path) => {
      const fresh = await written.get(path);
      if (!fresh) return undefined;
      const installing = recipes.get(fresh.name) ?? install(cache, fresh, { gate, notices });
      recipes.set(fresh.name, installing);
      const installed = await installing;
      if (!installed || notices.keys.has(cache.nars.prefix + fileOf(installed).name))
        return undefined;
      const file = await withItsUrl(cache, installed);
      return () =>
        admit(cache, naming(path.narinfo, file), { isChecked: true, installed, sources: [file] });
    });
  } finally {
    if (release) release();
    // One that stays is dropped by the cron.
    if (claim) await cache.claims.delete([claim]).catch(() => {});
  }
}

/** Throws if the path is refused. Without `index`, or for a path that the cache holds, it writes nothing. */
async function write(
  cache: Cache,
  { narinfo, file }: SmallPath,
  index: IndexWriter | undefined,
): Promise<NewRecipe | undefined> {
  checkAdmissible(cache, narinfo);
  const { name, compression } = fileNamedBy(narinfo);
  const record = (await cache.paths.readToHeal(hashPart(narinfo.path)))?.value;
  if (record && isHeld(record.status.state)) return undefined;
  checkWanted(cache, narinfo, record);
  const most = Math.min(MAX_NAR_BYTES, cache.store.settings.maxIngestBytes);
  if (!index || narinfo.narSize > most) return undefined;
  try {
    const nar = decompress(compression, checkAgainstName(name, streamOf(file)), narinfo.narSize);
    return await writeNarOf(cache, narinfo, nar, index);
  } catch (error) {
    if (hasCode(error, "too-large", "unsupported")) return undefined;
    throw error;
  }
}

function claimFor({ narinfo }: SmallPath, paths: readonly SmallPath[]): Claim {
  const references = paths.flatMap(({ narinfo: { references } }) => references.map(hashPart));
  return {
    narHash: narinfo.narHash,
    file: makeNarName(narinfo.narHash, "none"),
    references: [...new Set(references)],
    others: paths
      .slice(1)
      .map(({ narinfo: { path, narHash } }) => ({ path: hashPart(path), narHash })),
  };
}

import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { equalBytes, KiB, MiB, utf8 } from "../../codec/bytes.ts";
import { mapAhead, together } from "../../codec/concurrency.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { findPath, narInfoOf } from "../paths/lookup.ts";
import { signersOf } from "../settings.ts";
import type { KeptPatches } from "./kept.ts";
import { MANIFEST_SUFFIX } from "./kept.ts";

// A manifest is the narinfos of a closure. A root keeps its closure, so it is good while that very
// root is on offer. It may leave members out, and a client asks for those one by one.

/** About three minutes of reads. */
const MAX_MEMBERS = 10_000;
const MAX_TEXT_BYTES = 16 * MiB;

const ManifestSchema = z.object({
  stamp: z.string(),
  /** In zstd, with an empty line after each. */
  narinfos: z.instanceof(Uint8Array),
});

function manifestsOf(cache: Cache): Table<z.infer<typeof ManifestSchema>> {
  return cache.table("patches", ManifestSchema, { isExpendable: true, rawField: "narinfos" });
}

export function manifestName(root: PathHash): string {
  return root + MANIFEST_SUFFIX;
}

/** Differs for another push of the root, and under another signing key. */
function stampOf({ settings }: Cache, { claim }: PathRecord): string {
  return `${claim} ${signersOf(settings)}`;
}

export interface Manifest {
  readonly root: PathRecord;
  readonly bytes: Uint8Array;
  /** If not, it has only the root's own narinfo. */
  readonly isKept: boolean;
}

export async function findManifest(cache: Cache, hash: PathHash): Promise<Manifest | undefined> {
  const [root, kept] = await together(
    findPath(cache, hash),
    manifestsOf(cache).get(manifestName(hash)),
  );
  if (!root) return undefined;
  if (kept?.stamp === stampOf(cache, root)) return { root, bytes: kept.narinfos, isKept: true };
  return { root, bytes: compressed(cache, [textOf(cache, root)]), isKept: false };
}

/** The records of a closure that are on offer, from the root down, as far as a manifest may go. */
export async function* closureRecords(cache: Cache, root: PathHash): AsyncGenerator<PathRecord> {
  const met = new Set([root]);
  for (let level = [root]; level.length > 0; ) {
    const records = mapAhead(level, (hash) => findPath(cache, hash));
    level = [];
    for await (const record of records) {
      if (!record) continue;
      yield record;
      for (const hash of record.info.references.map(hashPart))
        if (!met.has(hash) && met.size < MAX_MEMBERS) level.push(hash) && met.add(hash);
    }
  }
}

/** Takes the records of a closure, root first. */
export class ManifestWriter {
  readonly #cache: Cache;
  readonly #texts: string[] = [];
  #bytes = 0;
  #root: PathRecord | undefined;

  constructor(cache: Cache) {
    this.#cache = cache;
  }

  add(record: PathRecord): void {
    this.#root ??= record;
    // Any other may yet be withdrawn or replaced.
    if (record.status.state !== "ingested" || this.#bytes > MAX_TEXT_BYTES) return;
    const text = textOf(this.#cache, record);
    this.#texts.push(text);
    this.#bytes += text.length;
  }

  async save(kept: KeptPatches, since: number): Promise<void> {
    const [cache, root] = [this.#cache, this.#root];
    if (root?.status.state !== "ingested") return;
    const name = manifestName(hashPart(root.info.path));
    const manifest = { stamp: stampOf(cache, root), narinfos: compressed(cache, this.#texts) };
    const table = manifestsOf(cache);
    const stored = kept.has(name) ? await table.readToHeal(name) : undefined;
    if (
      stored?.value?.stamp === manifest.stamp &&
      equalBytes(stored.value.narinfos, manifest.narinfos)
    )
      return;
    if (!(await kept.makeRoom(manifest.narinfos.length + KiB, since))) return;
    const written = await table.swap(name, stored, manifest);
    if (written) kept.note(name, written.size);
  }
}

function textOf(cache: Cache, record: PathRecord): string {
  return `${formatNarInfo(narInfoOf(cache, record), cache.settings.storeDir)}\n`;
}

function compressed({ store }: Cache, texts: readonly string[]): Uint8Array<ArrayBuffer> {
  return new Uint8Array(compressFrame(utf8(texts.join("")), store.settings.zstdLevel));
}

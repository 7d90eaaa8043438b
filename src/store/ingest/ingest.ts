import { MiB } from "../../codec/bytes.ts";
import { compress } from "../../codec/compression/compress.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { makeNarName, type NarName } from "../../nix/nar-name.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { GateState } from "../collect/gate.ts";
import { keysUnderNotice } from "../collect/notices.ts";
import type { IngestJob } from "../jobs/messages.ts";
import { readPlain } from "../nars/read-pieces.ts";
import type { Recipe } from "../nars/recipe.ts";
import { readPathNar } from "../paths/content.ts";
import type { PathRecord } from "../paths/record.ts";
import { INGESTION_MEMORY } from "../store.ts";
import { checkAgainstName, discardIfCorrupt, readUpload } from "../uploads/staging.ts";
import { concludeIngestion, isAwaitedBy, settleClaim } from "./conclude.ts";
import { writeContent } from "./write-content.ts";

const RETRY_SECONDS = 5;

const SMALL_NAR = { storedSize: MiB / 2, pieces: 5 };

type Outcome = Partial<Pick<PathRecord, "file">> & Pick<PathRecord, "status">;

/** Turns a pending path into chunks and a recipe. Safe to repeat, and to kill at any step. */
export async function ingest(cache: Cache, job: IngestJob): Promise<void> {
  const { store } = cache;
  const record = (await cache.paths.readToHeal(job.path))?.value;
  if (!record || !isAwaitedBy(job, record)) return settleClaim(cache, job);
  const gate = await store.gate.read();
  // The collector queues every pending path again when it reopens the gate.
  if (gate.closed) return;

  const release = store.memory.ingestion.reserve(
    Math.min(4 * record.info.narSize + 2 * MiB, INGESTION_MEMORY),
  );
  try {
    const outcome =
      release && (await attempt(cache, record, gate).catch((error) => judge(cache, record, error)));
    if (outcome) await concludeIngestion(cache, job, outcome);
    else await store.enqueue([job], RETRY_SECONDS);
  } finally {
    release?.();
  }
}

/** Returns nothing if a collection or a deletion got in the way. */
async function attempt(
  cache: Cache,
  record: PathRecord,
  gate: GateState,
): Promise<Outcome | undefined> {
  const { store } = cache;
  const { info, upload } = record;
  if (info.narSize > store.settings.maxIngestBytes) {
    throw new NarthexError("too-large", `NarSize exceeds ${store.settings.maxIngestBytes} bytes`);
  }
  const { fileHash, storedSize, sharedSize, ...content } = await writeContent(
    store.castore,
    info,
    readSource(cache, record),
  );
  const name = makeNarName(fileHash, "zstd");
  const recipe: Recipe = {
    kind: "recipe",
    narHash: info.narHash,
    narSize: info.narSize,
    ...content,
    writtenFor: hashPart(info.path),
    writtenAt: store.clock.now(),
  };
  const underNotice = await keysUnderNotice(cache);
  const isDoomed = (each: NarName): boolean => underNotice.has(cache.nars.prefix + each);
  if (isDoomed(name)) return undefined;
  await cache.nars.put(name, recipe);
  if (!(await store.gate.stayedOpenSince(gate))) return undefined;

  const file = await servedFile(cache, recipe, { name, compression: "zstd", size: storedSize });
  const aliases = new Map([file, upload ?? file].map((each) => [each.name, each]));
  aliases.delete(name);
  if ([...aliases.keys()].some(isDoomed)) return undefined;
  for (const { name: alias, compression } of aliases.values()) {
    await cache.nars.put(alias, {
      kind: "alias",
      narHash: info.narHash,
      recipe: name,
      compression,
      upload: alias === upload?.name ? upload.key : undefined,
    });
  }
  const { root } = content;
  const isSmall = storedSize <= SMALL_NAR.storedSize && content.pieces.length <= SMALL_NAR.pieces;
  const pieces = isSmall ? content.pieces : undefined;
  return {
    file,
    status: { state: "ingested", recipe: name, root, storedSize, sharedSize, pieces },
  };
}

function readSource(cache: Cache, record: PathRecord): ByteStream {
  const { upload } = record;
  return upload
    ? decompress(upload.compression, checkAgainstName(upload.name, readUpload(cache, upload.key)))
    : readPathNar(cache, record);
}

/** The file for the narinfo. Its hash is true in every codec, at the price of encoding it once. */
async function servedFile(
  cache: Cache,
  { narHash, narSize, pieces }: Recipe,
  frames: PathRecord["file"],
): Promise<PathRecord["file"]> {
  const { compression } = cache.settings;
  if (compression === "zstd") return frames;
  if (compression === "none") {
    return { name: makeNarName(narHash, compression), compression, size: narSize };
  }
  const file = new Hasher();
  for await (const piece of compress(compression, readPlain(cache.store, pieces)))
    file.update(piece);
  return { name: makeNarName(file.finish(), compression), compression, size: file.size };
}

/** Decides what a failure means for the path. A passing fault means nothing, and is rethrown. */
async function judge(cache: Cache, record: PathRecord, error: unknown): Promise<Outcome> {
  const verdict = (state: "rejected" | "unchunked" | "damaged", reason: string): Outcome => ({
    status: { state, reason, since: cache.store.clock.now() },
  });
  if (hasCode(error, "damaged") && !record.upload) return verdict("damaged", error.message);
  if (!hasCode(error, "invalid", "not-found", "too-large", "unsupported")) throw error;
  const corruption = record.upload && (await discardIfCorrupt(cache, record.upload));
  if (corruption) return verdict("rejected", corruption);
  return verdict(hasCode(error, "invalid") ? "rejected" : "unchunked", error.message);
}

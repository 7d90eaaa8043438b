import type { z } from "zod";
import { KiB, MiB } from "../../codec/bytes.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { MAX_COMMIT_CHUNKS, MAX_JSON_BYTES } from "../../contract/limits.ts";
import { isServed } from "../../contract/path-states.ts";
import {
  AssemblySchema,
  BatchResultSchema,
  CheckQuery,
  CheckSchema,
  CommitSchema,
  CommittedSchema,
  MatchedSchema,
  MatchSchema,
  type NarPiece,
  type StandingSchema,
  StandingsSchema,
} from "../../contract/push.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import { formatHash } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { StoredContent } from "../../store/content/stored-content.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { admitBatch } from "../../store/ingest/batch.ts";
import { recordUse } from "../../store/paths/lookup.ts";
import { revive } from "../../store/safety/flags.ts";
import type { Store } from "../../store/store.ts";
import { assembleNar } from "../../store/uploads/assemble.ts";
import { importPath } from "../../store/uploads/import.ts";
import { matchChunks } from "../../store/uploads/match.ts";
import { isServedElsewhere } from "../../store/upstream/upstreams.ts";
import { count } from "../nix/counting.ts";
import { narInfoFromElsewhere } from "../nix/elsewhere.ts";
import { countRefusedPush } from "../refusals.ts";
import { readRawBody } from "../request-body.ts";
import { asPushes, type Route, route } from "../route.ts";

const READ_AHEAD = 3 * MiB;
const LEAST_WEIGHT = MiB / 2;

export const PUSH_ROUTES: readonly Route[] = asPushes([
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/push/check",
    access: "write",
    alsoNeeds: "read",
    summary: "How each of some paths stands; those that are served count as used",
    query: CheckQuery,
    body: CheckSchema,
    maxBodyBytes: 64 * KiB,
    result: StandingsSchema,
    async handle(call) {
      const { cache, body, query } = call;
      const hashes = [...new Set(body.hashes)];
      const found = await mapConcurrently(hashes, async (hash) => {
        const record = query.dryRun
          ? (await cache.paths.readToHeal(hash))?.value
          : await revive(cache, hash);
        const standing = await standingOf(cache, record, query);
        if (standing.state !== "missing" || !query.upstream) return standing;
        // What Nix's own question would find, and set off.
        const offer = await (query.dryRun
          ? isServedElsewhere(cache, hash, call.send)
          : narInfoFromElsewhere({ ...call }, hash, record));
        return offer ? { ...standing, isUpstream: true } : standing;
      });
      const usesPaths = found.some(({ state }) => state !== "missing");
      if (usesPaths && !query.dryRun) count(call, { usesPaths });
      return { paths: body.hashes.flatMap((hash) => found[hashes.indexOf(hash)] ?? []) };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/push/batch",
    access: "write",
    summary:
      "Publish small paths. Each is its narinfo's length in 4 little-endian bytes, the narinfo, and its file",
    accepts: "application/octet-stream",
    result: BatchResultSchema,
    async handle(call) {
      const refusals = await admitBatch(call.cache, readRawBody(call.request).stream);
      for (const { code, message } of refusals.filter((each) => each !== null))
        await countRefusedPush(call, call.cache.name, new NarthexError(code, message));
      return { refusals };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/push/commit",
    access: "write",
    // Whoever can put a chunk into a NAR can download it.
    alsoNeeds: "castore-read",
    summary: "Publish a path whose NAR is made of stored chunks",
    body: CommitSchema,
    maxBodyBytes: MAX_JSON_BYTES,
    result: CommittedSchema,
    async handle({ cache, store, body: { info, pieces } }) {
      checkFields(info);
      if (pieces.filter((piece) => "digest" in piece).length > MAX_COMMIT_CHUNKS) {
        const message = `a commit names at most ${MAX_COMMIT_CHUNKS} chunks; upload the whole NAR`;
        throw new NarthexError("too-large", message);
      }
      const size = pieces.reduce((sum, piece) => sum + sizeOf(piece), 0);
      if (size !== info.narSize) {
        throw invalid(`the pieces have ${size} bytes, but narSize is ${info.narSize}`);
      }
      await importPath(cache, info, readChunks(store, pieces));
      return { path: absolutePath(info.path, cache.settings.storeDir) };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/push/match",
    access: "write",
    alsoNeeds: "read",
    summary: "Which of a NAR's chunks this cache has, and where",
    body: MatchSchema,
    maxBodyBytes: 2 * MiB,
    result: MatchedSchema,
    async handle({ cache, body }) {
      return matchChunks(cache, body.digests);
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/push/assemble",
    access: "write",
    alsoNeeds: "read",
    summary: "Publish a path whose NAR is made of this cache's chunks, and of uploaded ones",
    body: AssemblySchema,
    maxBodyBytes: 4 * MiB,
    result: CommittedSchema,
    async handle({ cache, store, body }) {
      const { info } = body;
      checkFields(info);
      if (info.narSize > store.settings.maxIngestBytes) {
        throw new NarthexError("too-large", "the NAR exceeds max_ingest_size; upload it whole");
      }
      await importPath(cache, info, assembleNar(cache, body), body.uploads);
      return { path: absolutePath(info.path, cache.settings.storeDir) };
    },
  }),
]);

/** What parsing a narinfo's text would have seen to. */
function checkFields({ narHash, system }: PathInfo): void {
  if (narHash.algorithm !== "sha256") throw invalid("narHash must be a sha256 hash");
  if (/\p{Cc}/u.test(system ?? "")) throw invalid("system has a control character");
}

/** A pusher skips what is served, so that must not be on its way out. */
async function standingOf(
  cache: Cache,
  record: PathRecord | undefined,
  { dryRun }: { dryRun: boolean },
): Promise<z.infer<typeof StandingSchema>> {
  if (!record) return { state: "missing", reason: null };
  if (record.status.state === "removed")
    return { state: "missing", reason: null, wasRemoved: true };
  if (!dryRun && isServed(record.status.state)) await recordUse(cache, record);
  const reason = "reason" in record.status ? record.status.reason : null;
  const { state } = record.status;
  if (state !== "unchunked") return { state, reason };
  const claimed = { narHash: formatHash(record.info.narHash), narSize: record.info.narSize };
  return { state, reason, isReplaceable: record.isUndecodable, claimed };
}

function sizeOf(piece: NarPiece): number {
  return "digest" in piece ? piece.size : piece.bytes.length;
}

function readChunks(store: Store, pieces: readonly NarPiece[]): ByteStream {
  const content = new StoredContent(store);
  const read = async (piece: NarPiece): Promise<Uint8Array> => {
    if (!("digest" in piece)) return piece.bytes;
    const { digest, size } = piece;
    const bytes = await content.chunk(digest).catch((error) => {
      if (!hasCode(error, "damaged")) throw error;
    });
    if (!bytes) throw new NarthexError("conflict", `the chunk ${digest} is gone; send it again`);
    if (bytes.length !== size)
      throw invalid(`the chunk ${digest} has ${bytes.length} bytes, not ${size}`);
    return bytes;
  };
  return mapAhead(pieces, read, {
    budget: READ_AHEAD,
    weigh: (piece) => ("digest" in piece ? Math.max(piece.size, LEAST_WEIGHT) : 0),
  });
}

import { blobOfBytes } from "../../castore/blob-handles.ts";
import { chunkOf, MAX_CHUNK_SIZE } from "../../castore/chunk-store.ts";
import { parseDigest } from "../../castore/digest.ts";
import { KiB } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { collect } from "../../codec/streams.ts";
import { DigestListSchema, MissingSchema, StoredSchema } from "../../contract/castore.ts";
import { invalid, notFound } from "../../errors.ts";
import { StoredContent } from "../../store/content/stored-content.ts";
import { LeasedCastore } from "../../store/services/leased-castore.ts";
import { readBody } from "../request-body.ts";
import { type Route, route } from "../route.ts";
import { OCTET_STREAM, sendBlob } from "./content.ts";

export const CHUNK_ROUTES: readonly Route[] = [
  route({
    method: "POST",
    path: "/api/v1/chunks/missing",
    access: "castore-read",
    summary: "Which of these chunks are absent",
    body: DigestListSchema,
    maxBodyBytes: 128 * KiB,
    result: MissingSchema,
    async handle({ store, body }) {
      const digests = [...new Set(body.digests)];
      const content = new StoredContent(store);
      const isHeld = await mapConcurrently(digests, (digest) => content.hasChunk(digest));
      return { missing: digests.filter((_, index) => !isHeld[index]) };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/chunks/:digest",
    access: "castore-read",
    summary: "One chunk's plain bytes",
    produces: OCTET_STREAM,
    async handle({ store, param, request }) {
      const digest = parseDigest(param("digest"));
      const bytes = await new StoredContent(store).chunk(digest);
      if (!bytes) throw notFound(`no chunk has the digest ${digest}`);
      return sendBlob(request, digest, blobOfBytes(digest, bytes));
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/chunks/:digest",
    access: "castore-write",
    summary: "Store one chunk, sent plain or with Content-Encoding: zstd",
    accepts: OCTET_STREAM,
    result: StoredSchema,
    async handle({ store, param, request }) {
      const digest = parseDigest(param("digest"));
      const chunk = chunkOf(
        await collect(readBody(request, MAX_CHUNK_SIZE).stream, MAX_CHUNK_SIZE, "the chunk"),
      );
      if (chunk.digest !== digest) {
        throw invalid(`the body has the digest ${chunk.digest}, not ${digest}`);
      }
      await new LeasedCastore(store).putChunk(chunk);
      return { digest };
    },
  }),
];

import { type Digest, parseDigest } from "../../castore/digest.ts";
import type { BlobHandle, Castore } from "../../castore/services.ts";
import { limit } from "../../codec/streams.ts";
import { BlobCommitSchema, BlobStatSchema, StoredSchema } from "../../contract/castore.ts";
import { MAX_JSON_BYTES } from "../../contract/limits.ts";
import { notFound } from "../../errors.ts";
import { LeasedCastore } from "../../store/services/leased-castore.ts";
import { readBody } from "../request-body.ts";
import { type Route, route } from "../route.ts";
import { OCTET_STREAM, sendBlob } from "./content.ts";

async function openBlob({ blobs }: Castore, digest: Digest): Promise<BlobHandle> {
  const blob = await blobs.open(digest);
  if (!blob) throw notFound(`no blob has the digest ${digest}`);
  return blob;
}

export const BLOB_ROUTES: readonly Route[] = [
  route({
    method: "PUT",
    path: "/api/v1/blobs",
    access: "castore-write",
    summary: "Store the body as a blob",
    accepts: OCTET_STREAM,
    result: StoredSchema,
    async handle({ castore, config, request }) {
      const content = limit(
        readBody(request, config.maxIngestBytes).stream,
        config.maxIngestBytes,
        "the blob",
      );
      return { digest: await castore.blobs.put(content) };
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/blobs/:digest",
    access: "castore-write",
    summary: "Make a blob of uploaded chunks, once they are found to have its digest",
    body: BlobCommitSchema,
    maxBodyBytes: MAX_JSON_BYTES,
    result: StoredSchema,
    async handle({ store, param, body }) {
      const digest = parseDigest(param("digest"));
      await new LeasedCastore(store).commitBlob(digest, body.chunks);
      return { digest };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/blobs/:digest",
    access: "castore-read",
    summary: "A blob or a chunk, or a range of it",
    produces: OCTET_STREAM,
    async handle({ castore, param, request }) {
      const digest = parseDigest(param("digest"));
      return sendBlob(request, digest, await openBlob(castore, digest));
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/blobs/:digest/stat",
    access: "castore-read",
    summary: "A blob's size and chunks",
    result: BlobStatSchema,
    async handle({ castore, param }) {
      const { size, chunks } = await openBlob(castore, parseDigest(param("digest")));
      return { size, chunks: [...chunks] };
    },
  }),
];

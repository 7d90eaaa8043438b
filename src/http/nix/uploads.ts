import type { Part } from "../../bucket/bucket.ts";
import { MiB, toText } from "../../codec/bytes.ts";
import { collect } from "../../codec/streams.ts";
import { MAX_PARTS } from "../../contract/limits.ts";
import { invalid, notFound } from "../../errors.ts";
import { MultipartUploads } from "../../store/staging/multipart.ts";
import { contentEncodingOf, decodeBody, readBody, readRawBody } from "../request-body.ts";
import { type Call, type Route, route } from "../route.ts";
import { xmlResponse } from "../xml.ts";
import { keyOf } from "./keys.ts";
import { maxBytesAt, writerFor } from "./writers.ts";

// Besides plain PUT, the part of S3 that Nix's `s3://` store uses to get past Cloudflare's limit
// on request bodies: create, part, complete and abort. The bucket's name is the cache's.

const MAX_PART_LIST_BYTES = 4 * MiB;

const WRITABLE_PATHS = [
  "/nix-cache-info",
  "/:file{[0-9a-z]+\\.narinfo}",
  "/:file{[0-9a-z]+\\.ls}",
  "/nar/:file",
  "/log/:derivation",
  "/realisations/:id",
  "/build-trace-v2/:key{.+}",
  "/debuginfo/:id",
];

export const UPLOAD_ROUTES: readonly Route[] = WRITABLE_PATHS.flatMap((path) => [
  route({ method: "PUT", path, access: "write", summary: "Upload a file or a part", handle: put }),
  route({
    method: "POST",
    path,
    access: "write",
    summary: "Begin or complete an upload in parts",
    handle: post,
  }),
  route({
    method: "DELETE",
    path,
    access: "write",
    summary: "Abort an upload in parts",
    handle: abort,
  }),
]);

interface Target {
  readonly key: string;
  readonly uploadId: string | null;
  readonly multipart: MultipartUploads;
}

function targetOf({ url, cache, param }: Call<"write">): Target {
  const uploadId = url.searchParams.get("uploadId");
  return { key: keyOf(url, param("cache")), uploadId, multipart: new MultipartUploads(cache) };
}

async function put(call: Call<"write">): Promise<Response> {
  const { key, uploadId, multipart } = targetOf(call);
  if (uploadId === null) {
    await writerFor(call.cache, key)(readBody(call.request, maxBytesAt(call.cache, key)));
    return new Response(null);
  }
  const number = partNumber(call.url.searchParams.get("partNumber"));
  const { stream, size } = readRawBody(call.request);
  if (size === undefined) throw invalid("a part needs a Content-Length");
  const { etag } = await multipart.putPart(key, uploadId, number, { stream, size });
  return new Response(null, { headers: { ETag: `"${etag}"` } });
}

async function post(call: Call<"write">): Promise<Response> {
  const { request, cache } = call;
  const { key, uploadId, multipart } = targetOf(call);
  const write = writerFor(cache, key);
  const names = { Bucket: cache.name, Key: key };
  if (uploadId !== null) {
    const list = await collect(readRawBody(request).stream, MAX_PART_LIST_BYTES, "the part list");
    await multipart.complete(key, uploadId, parseParts(toText(list)), async (file, encoding) => {
      await write(decodeBody(file, encoding, maxBytesAt(cache, key)));
    });
    return xmlResponse("CompleteMultipartUploadResult", { ...names, ETag: `"${uploadId}"` });
  }
  if (!call.url.searchParams.has("uploads")) throw notFound("not found");
  const UploadId = await multipart.begin(key, contentEncodingOf(request));
  return xmlResponse("InitiateMultipartUploadResult", { ...names, UploadId });
}

async function abort(call: Call<"write">): Promise<Response> {
  const { key, uploadId, multipart } = targetOf(call);
  if (uploadId === null)
    throw invalid("to delete a path, use DELETE /api/v1/caches/<name>/paths/<hash>");
  await multipart.abort(key, uploadId);
  return new Response(null, { status: 204 });
}

function partNumber(text: string | null | undefined): number {
  const number = Number(text);
  if (Number.isInteger(number) && number >= 1 && number <= MAX_PARTS) return number;
  throw invalid(`a part number is from 1 to ${MAX_PARTS}`);
}

/** The list's shape is fixed and flat, and a DOM of 10,000 parts would cost tens of megabytes. */
function parseParts(xml: string): Part[] {
  const parts = xml
    .split("<Part>", MAX_PARTS + 2)
    .slice(1)
    .map((part) => ({
      number: partNumber(/<PartNumber>([^<]*)</.exec(part)?.[1]),
      etag: (/<ETag>([^<]*)</.exec(part)?.[1] ?? "").replace(/"|&quot;|&#34;|&#x22;/g, "").trim(),
    }));
  const ascends = parts.every(({ number }, index) => number > (parts[index - 1]?.number ?? 0));
  if (parts.length === 0 || !ascends) throw invalid("list at least one part, in ascending order");
  return parts;
}

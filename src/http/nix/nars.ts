import { type ByteRange, type ByteStream, streamOfRange } from "../../codec/streams.ts";
import { notFound } from "../../errors.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { isNarName, type NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../../store/cache.ts";
import { type NarFile, openNarFile } from "../../store/nars/serving.ts";
import { openClaimable } from "../../store/uploads/named-file.ts";
import { type Download, sendDownload } from "../download.ts";
import { fromEdge } from "../edge-cache.ts";
import { type Call, type Route, route } from "../route.ts";
import { sendUnlessDamaged } from "./send-nar.ts";

export const NAR_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/nar/:file",
    access: "read",
    summary: "A NAR file",
    async handle(call) {
      const name = call.param("file");
      const respond = call.request.method === "HEAD" ? head : get;
      const response = isNarName(name) && (await respond(call, name));
      if (!response) throw notFound("no such NAR");
      return response;
    },
  }),
  route({
    method: "GET",
    path: "/nar/inherited/:ancestor/:file",
    access: "read",
    summary: "A NAR file of a cache that this one inherits from",
    async handle(call) {
      const name = call.param("file");
      const ancestor = call.cache.ancestors.find((each) => each.name === call.param("ancestor"));
      const response =
        ancestor && isNarName(name) && (await get({ ...call, cache: ancestor }, name));
      if (!response) throw notFound("no such NAR");
      return response;
    },
  }),
];

type Reading = Pick<Call, "edge" | "request"> & { readonly cache: Cache };

/** Nix asks this to decide whether to upload, so only the bucket may answer. */
async function head(call: Call<"read">, name: NarName): Promise<Response | undefined> {
  const file = (await openClaimable(call.cache, name)) ?? (await openForReader(call, name));
  return file ? sendDownload(call.request, downloadOf(call, name, file)) : undefined;
}

async function get(call: Reading, name: NarName): Promise<Response | undefined> {
  const { cache, edge, request } = call;
  const kept = await edge.nar(cache.id, name);
  if (kept && "bytes" in kept) {
    const read = (range?: ByteRange): ByteStream => streamOfRange(kept.bytes, range);
    return fromEdge(await sendDownload(request, exactDownload(name, kept.bytes.length, read)));
  }
  const copied = kept && (await sendCopy(call, name, kept.copy));
  if (copied) return copied;

  const file = await openNarFile(cache, name);
  if (!file) return undefined;
  const older = !kept && file.exact && (await edge.renewNar(cache.id, name, file.size));
  const renewed = older && (await sendCopy(call, name, older));
  return renewed || sendUnlessDamaged(call.request, downloadOf(call, name, file));
}

function exactDownload(name: NarName, size: number, read: Download["read"]): Download {
  return { contentType: NAR_MEDIA_TYPE, size, etag: `"${name}"`, read };
}

function downloadOf({ cache, edge }: Reading, name: NarName, file: NarFile): Download {
  if (!file.exact) {
    return {
      contentType: NAR_MEDIA_TYPE,
      size: file.size,
      etag: `W/"${name}.anew"`,
      read: file.read,
    };
  }
  return exactDownload(name, file.size, (range) =>
    range || !file.checked
      ? file.read(range)
      : edge.keepNar(cache.id, name, file.read(), file.size),
  );
}

/** The body goes from the Cache API to the client without passing through JavaScript. */
async function sendCopy(
  { cache, edge, request }: Reading,
  name: NarName,
  id: string,
): Promise<Response | undefined> {
  if (request.headers.has("If-None-Match") || request.headers.has("If-Range")) return undefined;
  const copy = await edge.openCopy(cache.id, id, request.headers.get("Range"));
  if (!copy) return undefined;
  const headers = new Headers({
    "Content-Type": NAR_MEDIA_TYPE,
    ETag: `"${name}"`,
    "Accept-Ranges": "bytes",
  });
  for (const header of ["Content-Length", "Content-Range"]) {
    const value = copy.headers.get(header);
    if (value) headers.set(header, value);
  }
  return fromEdge(new Response(copy.body, { status: copy.status, headers }));
}

/** A wrong "no" costs a pusher only a second upload. Anyone else is worth a list. */
async function openForReader(
  { cache, caller }: Call<"read">,
  name: NarName,
): Promise<NarFile | undefined> {
  return (await caller.may("write", cache.settings)) ? undefined : openNarFile(cache, name);
}

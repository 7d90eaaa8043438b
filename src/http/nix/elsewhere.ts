import { fromBase64, toBase64, toHex, toText, utf8 } from "../../codec/bytes.ts";
import { messageOf, notFound } from "../../errors.ts";
import { type RenderedNar, renderNar } from "../../nar-tree/render.ts";
import { hashOf } from "../../nix/hash.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { makeNarName, type NarName } from "../../nix/nar-name.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { isPathHash, type PathHash } from "../../nix/store-path.ts";
import { readPathNar } from "../../store/paths/content.ts";
import { findPath } from "../../store/paths/lookup.ts";
import { signedInfo } from "../../store/paths/signing.ts";
import type { Upstream } from "../../store/settings.ts";
import { isFromAnotherCache, remoteFailure, type Send } from "../../store/upstream/outbound.ts";
import { findUpstream } from "../../store/upstream/upstreams.ts";
import { type Call, type Route, route } from "../route.ts";
import { composedPathInfos } from "../services.ts";
import { sendUnlessDamaged } from "./send-nar.ts";

// Paths that a cache has no record of: those of the composed PathInfo service, and of upstreams.

export const ELSEWHERE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/nar/composed/:hash/:file",
    access: "read",
    summary: "The NAR of a path that the composed PathInfo service knows",
    produces: NAR_MEDIA_TYPE,
    async handle(call) {
      const hash = call.param("hash");
      const file = call.param("file");
      const nar = isPathHash(hash) && (await openComposedNar(call, hash, file));
      const download = nar && { ...nar, contentType: NAR_MEDIA_TYPE, etag: `"${file}"` };
      const response = download && (await sendUnlessDamaged(call.request, download));
      if (!response) throw notFound("no such NAR");
      return response;
    },
  }),
  route({
    method: "GET",
    path: "/nar/upstream/:upstream/:location{[A-Za-z0-9_-]+}",
    access: "read",
    summary: "Redirects to a NAR file of an upstream",
    async handle({ cache, param, request, send }) {
      const upstream = cache.settings.upstreams?.find((each) => idOf(each) === param("upstream"));
      if (!upstream) throw notFound("no such NAR");
      // The origin and its slash come first, so no location can lead to another server.
      const location = toText(fromBase64(param("location"), "base64url"));
      const target = new URL(`${upstream.url.origin}/${location}`);
      if (wouldLeakPassword(request, target)) return relay(request, target, send);
      return new Response(null, { status: 302, headers: { Location: target.href } });
    },
  }),
];

export async function narInfoFromElsewhere(
  call: Call<"read">,
  hash: PathHash,
): Promise<string | undefined> {
  return (await composedNarInfo(call, hash)) ?? upstreamNarInfo(call, hash);
}

/** The URL names the path and not its root, so it grants nothing else in the castore. */
async function composedNarInfo(call: Call<"read">, hash: PathHash): Promise<string | undefined> {
  const { cache, store } = call;
  const path = await composedPathInfos(call, cache)
    ?.get(hash)
    .catch((error) => store.log("composition-failed", { path: hash, error: messageOf(error) }));
  if (!path) return undefined;
  const { info } = path;
  const url = `nar/composed/${hash}/${plainName(info)}`;
  const file = { url, compression: "none", fileHash: info.narHash, fileSize: info.narSize };
  return formatNarInfo({ ...info, ...file }, cache.settings.storeDir);
}

async function openComposedNar(
  call: Call<"read">,
  hash: PathHash,
  file: string,
): Promise<RenderedNar | undefined> {
  const { cache, trees, config } = call;
  const pathInfos = composedPathInfos(call, cache);
  // The cache may have gained the path since, and its own copy is the cheapest to read.
  const record = pathInfos && (await findPath(cache, hash));
  if (record && plainName(record.info) === file) {
    return { size: record.info.narSize, read: (range) => readPathNar(cache, record, range) };
  }
  const path = await pathInfos?.get(hash);
  return path && plainName(path.info) === file ? renderNar(trees, path.root, config) : undefined;
}

async function upstreamNarInfo(call: Call<"read">, hash: PathHash): Promise<string | undefined> {
  const { cache, store, edge } = call;
  const offer = await findUpstream(cache, hash, call.send);
  if (!offer) return undefined;
  const { narinfo, upstream, narUrl, isSigned } = offer;
  const location = toBase64(utf8(narUrl.pathname.slice(1) + narUrl.search), "base64url");
  const url = `nar/upstream/${idOf(upstream)}/${location}`;
  // Without a trusted signature NarHash is only a claim, which we neither sign nor remember.
  const info = isSigned ? signedInfo(cache, narinfo) : narinfo;
  const text = formatNarInfo({ ...narinfo, ...info, url }, cache.settings.storeDir);
  if (isSigned) edge.keepNarInfo(cache.name, hash, text);
  // Caches that mirror each other would otherwise requeue a failing path without end.
  if (upstream.mode === "mirror" && !isFromAnotherCache(call.request)) {
    call.inBackground(store.enqueue([{ type: "mirror", cache: cache.name, path: hash }]));
  }
  return text;
}

/** netrc goes by host name alone, so Nix would give our password to another port of our host. */
function wouldLeakPassword({ url, headers }: Request, target: URL): boolean {
  const isBasic = /^basic /i.test(headers.get("Authorization") ?? "");
  return isBasic && new URL(url).hostname === target.hostname;
}

async function relay({ method, signal }: Request, target: URL, send: Send): Promise<Response> {
  const { status, body } = await send(target, { method, signal }).catch((cause) => {
    throw remoteFailure(target, cause);
  });
  if (status === 200) return new Response(body, { headers: { "Content-Type": NAR_MEDIA_TYPE } });
  await body?.cancel();
  throw notFound(`the upstream answered with status ${status}`);
}

function plainName({ narHash }: PathInfo): NarName {
  return makeNarName(narHash, "none");
}

/** Nix remembers a URL for a month, in which the list of upstreams may be reordered. */
function idOf({ url }: Upstream): string {
  return toHex(hashOf(utf8(url.origin)).digest.subarray(0, 6));
}

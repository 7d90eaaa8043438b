import { fromBase64, toBase64, toHex, toText, utf8 } from "../../codec/bytes.ts";
import { parseCodings } from "../../codec/compression/content-encoding.ts";
import { notFound } from "../../errors.ts";
import { hashOf } from "../../nix/hash.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { hashPart, isPathHash } from "../../nix/store-path.ts";
import type { Upstream } from "../../store/settings.ts";
import { fetchOffer, type Offer } from "../../store/upstream/binary-cache.ts";
import { remoteFailure } from "../../store/upstream/outbound.ts";
import { open } from "../../store/upstream/transfer.ts";
import type { UpstreamOffer } from "../../store/upstream/upstreams.ts";
import { type Call, type Route, route } from "../route.ts";

// No signature covers a narinfo's URL, and a client can make one up. So a URL of ours either spells
// out a place on the upstream's origin, which gets no credentials, or names a path, whose narinfo
// is then fetched again.

export const UPSTREAM_NAR_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/nar/upstream/:upstream/:location{[A-Za-z0-9_-]+}",
    access: "read",
    summary: "Redirects to a NAR file of an upstream",
    async handle(call) {
      const id = call.param("upstream");
      const upstream = call.cache.settings.upstreams?.find(({ url }) => shortId(url.origin) === id);
      if (!upstream) throw notFound("no such NAR");
      // The origin and its slash come first, so no location can lead to another server.
      const location = toText(fromBase64(call.param("location"), "base64url"));
      const target = new URL(`${upstream.url.origin}/${location}`);
      if (!wouldLeakPassword(call.request, target)) return redirect(target);
      const anonymous = { ...upstream, authorization: undefined };
      return relay(call, anonymous, [target]);
    },
  }),
  route({
    method: "GET",
    path: "/nar/upstream/:upstream/:hash/:file",
    access: "read",
    summary: "The NAR file that an upstream offers for a path",
    async handle(call) {
      const { cache, param, request, send } = call;
      const { upstreams, storeDir } = cache.settings;
      const upstream = upstreams?.find(({ url }) => shortId(url.href) === param("upstream"));
      const hash = param("hash");
      const offer =
        upstream && isPathHash(hash) && (await fetchOffer(upstream, hash, storeDir, send));
      if (!offer || fileId(offer) !== param("file")) throw notFound("no such NAR");
      const [target, other] = offer.narUrls;
      const needsCredentials =
        target.username ||
        target.password ||
        (upstream.authorization && target.origin === upstream.url.origin);
      if (!needsCredentials && !other && !wouldLeakPassword(request, target))
        return redirect(target);
      return relay(call, upstream, offer.narUrls);
    },
  }),
];

/** Relative to the cache. Nix remembers it for a month, in which upstreams may be reordered. */
export function narUrlFor(offer: UpstreamOffer): string {
  const { upstream, narinfo, narUrls } = offer;
  const [{ origin, pathname, search, username, password }, other] = narUrls;
  if (upstream.authorization || username || password || other || origin !== upstream.url.origin) {
    return `nar/upstream/${shortId(upstream.url.href)}/${hashPart(narinfo.path)}/${fileId(offer)}`;
  }
  const location = toBase64(utf8(pathname.slice(1) + search), "base64url");
  return `nar/upstream/${shortId(origin)}/${location}`;
}

/** netrc goes by host name alone, so Nix would give our password to another port of our host. */
function wouldLeakPassword({ url, headers }: Request, target: URL): boolean {
  const isBasic = /^basic /i.test(headers.get("Authorization") ?? "");
  return isBasic && new URL(url).hostname === target.hostname;
}

function redirect({ href }: URL): Response {
  return new Response(null, { status: 302, headers: { Location: href } });
}

/** Nothing is decoded: the client gets the ranges and the encoding that it would get directly. */
async function relay(
  { request, send }: Call<"read">,
  source: Upstream,
  urls: readonly URL[],
): Promise<Response> {
  const { method, signal } = request;
  const wish = { method, range: request.headers.get("Range") };
  const answer = await open(urls, { source, send, signal }, wish).catch((cause) => {
    throw remoteFailure(source.url, cause);
  });
  if (!answer) throw notFound("the upstream no longer has this NAR");
  const headers = new Headers({ "Content-Type": NAR_MEDIA_TYPE });
  for (const name of ["Accept-Ranges", "Content-Length", "Content-Range"]) {
    const value = answer.headers.get(name);
    if (value) headers.set(name, value);
  }
  // Without `identity`, on which old Nix aborts.
  const codings = parseCodings(answer.headers.get("Content-Encoding"));
  if (codings.length > 0) headers.set("Content-Encoding", codings.join(", "));
  const status = [206, 416].includes(answer.status) ? answer.status : 200;
  const init = { status, headers, encodeBody: "manual" };
  return new Response(answer.body, init);
}

/** Changes if the file stops being what the client was promised. */
function fileId({ narinfo }: Offer): string {
  return shortId(`${toHex(narinfo.narHash.digest)} ${narinfo.compression}`);
}

function shortId(text: string): string {
  return toHex(hashOf(utf8(text)).digest.subarray(0, 6));
}

import { messageOf, notFound } from "../../errors.ts";
import { type RenderedNar, renderNar } from "../../nar-tree/render.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { makeNarName, type NarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { Realisation, RealisationKey } from "../../nix/realisation.ts";
import { isPathHash, type PathHash } from "../../nix/store-path.ts";
import { readPathNar } from "../../store/content/path-content.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import type { HeldPath } from "../../store/paths/lookup.ts";
import { findPath, narInfoOf, recordUse } from "../../store/paths/lookup.ts";
import { signedInfo, vouchedFor } from "../../store/paths/signing.ts";
import { mirrorRealisation } from "../../store/uploads/mirror.ts";
import { isFromAnotherCache } from "../../store/upstream/outbound.ts";
import { findUpstreamRealisation } from "../../store/upstream/realisations.ts";
import type { Inheritance } from "../../store/upstream/upstreams.ts";
import { findInherited, findUpstream } from "../../store/upstream/upstreams.ts";
import { type Call, type Route, route } from "../route.ts";
import { composedPathInfos } from "../services.ts";
import { sendUnlessDamaged } from "./send-nar.ts";
import { narUrlFor } from "./upstream-nars.ts";

// Paths that a cache has no record of: those of its ancestors, of the composed PathInfo service, and of upstreams.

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
];

/** `record` is what the cache still has of the path, which may ban a NAR from elsewhere too. */
export async function narInfoFromElsewhere(
  call: Call<"read">,
  hash: PathHash,
  record?: PathRecord,
): Promise<string | undefined> {
  const { cache, edge } = call;
  const { held, isSettled, allows } = await findInherited(cache, hash, record);
  const found = isSettled
    ? held && inheritedNarInfo(call, held)
    : ((await composedNarInfo(call, hash)) ?? (await upstreamNarInfo(call, hash, allows)));
  if (!found || !allows(found.narinfo.narHash)) return undefined;
  const text = formatNarInfo(found.narinfo, cache.settings.storeDir);
  if (found.mayBeKept) edge.keepNarInfo(cache.settings, hash, text);
  return text;
}

interface Found {
  readonly narinfo: NarInfo;
  readonly mayBeKept?: boolean;
}

/** The edge does not keep it, since a deletion purges only the copies of its own cache. */
function inheritedNarInfo(call: Call<"read">, { holder: ancestor, record }: HeldPath): Found {
  call.inBackground(recordUse(ancestor, record));
  const narinfo = narInfoOf(ancestor, record);
  const isVouchedFor = vouchedFor(ancestor, record).signedBy !== undefined || !narinfo.ca;
  const url = `nar/inherited/${ancestor.name}/${record.file.name}`;
  return { narinfo: { ...narinfo, ...(isVouchedFor && signedInfo(call.cache, narinfo)), url } };
}

/** The URL names the path and not its root, so it grants nothing else in the castore. */
async function composedNarInfo(call: Call<"read">, hash: PathHash): Promise<Found | undefined> {
  const { cache, store } = call;
  const path = await composedPathInfos(call, cache)
    ?.get(hash)
    .catch((error) => store.log("composition-failed", { path: hash, error: messageOf(error) }));
  if (!path) return undefined;
  const { info } = path;
  const url = `nar/composed/${hash}/${plainName(info)}`;
  const file = { url, compression: "none", fileHash: info.narHash, fileSize: info.narSize };
  return { narinfo: { ...info, ...file } };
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

async function upstreamNarInfo(
  call: Call<"read">,
  hash: PathHash,
  allows: Inheritance["allows"],
): Promise<Found | undefined> {
  const { cache, store } = call;
  const offer = await findUpstream(cache, hash, call.send);
  if (!offer || !allows(offer.narinfo.narHash)) return undefined;
  const { narinfo, upstream, isSigned } = offer;
  const url = narUrlFor(offer);
  // Without a trusted signature NarHash is only a claim, which we neither sign nor remember.
  const info = isSigned ? signedInfo(cache, narinfo) : narinfo;
  // Caches that mirror each other would otherwise requeue a failing path without end.
  if (upstream.mode === "mirror" && !isFromAnotherCache(call.request)) {
    call.inBackground(store.enqueue([{ type: "mirror", cache: cache.id, path: hash }]));
  }
  return { narinfo: { ...narinfo, ...info, url }, mayBeKept: isSigned };
}

export async function realisationFromUpstream(
  call: Call<"read">,
  key: RealisationKey,
): Promise<Realisation | undefined> {
  const found = await findUpstreamRealisation(call.cache, key, call.send);
  if (found) call.inBackground(mirrorRealisation(call.cache, found));
  return found?.realisation;
}

function plainName({ narHash }: PathInfo): NarName {
  return makeNarName(narHash, "none");
}

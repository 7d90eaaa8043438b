import { SECOND } from "../../codec/clock.ts";
import { isServed } from "../../contract/path-states.ts";
import { notFound } from "../../errors.ts";
import { formatCacheInfo } from "../../nix/cache-info.ts";
import { writeListing } from "../../nix/nar/listing.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import { isPathHash, type PathHash } from "../../nix/store-path.ts";
import { mayUnpack, readPathOutline } from "../../store/content/path-content.ts";
import { findPath, narInfoOf, recordUse, useInterval } from "../../store/paths/lookup.ts";
import { sendDownload, sendText } from "../download.ts";
import { fromEdge } from "../edge-cache.ts";
import { type Call, type Route, route } from "../route.ts";
import { count } from "./counting.ts";
import { narInfoFromElsewhere } from "./elsewhere.ts";

export const NARINFO_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/nix-cache-info",
    access: "read",
    summary: "The cache's store directory and priority",
    handle: async ({ request, cache }) =>
      sendText(request, "text/x-nix-cache-info", formatCacheInfo(cache.settings)),
  }),
  route({
    method: "GET",
    path: "/:file{[0-9a-z]+\\.narinfo}",
    access: "read",
    summary: "A path's narinfo",
    async handle(call) {
      const hash = hashIn(call.param("file"));
      const kept = await call.edge.narInfo(call.cache.settings, hash);
      const text = kept ?? (await readNarInfo(call, hash));
      count(call, text === undefined ? { misses: 1 } : { hits: 1 });
      if (text === undefined) throw notFound("no such path");
      const response = sendText(call.request, "text/x-nix-narinfo", text);
      return kept === undefined ? response : fromEdge(response);
    },
  }),
  route({
    method: "GET",
    path: "/:file{[0-9a-z]+\\.ls}",
    access: "read",
    summary: "A path's listing, with each file's offset in the NAR",
    async handle({ request, cache, param }) {
      const record = await findPath(cache, hashIn(param("file")));
      if (!record) throw notFound("no such path");
      // Without a listing, Nix reads the NAR itself.
      if (!(await mayUnpack(cache, record)))
        throw notFound("the path is too large to list before it is ingested");
      return sendDownload(request, {
        contentType: "application/json",
        read: () => writeListing(readPathOutline(cache, record)),
      });
    },
  }),
];

async function readNarInfo(call: Call<"read">, hash: PathHash): Promise<string | undefined> {
  const { cache, edge } = call;
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (!record || !isServed(record.status.state)) return narInfoFromElsewhere(call, hash, record);
  call.inBackground(recordUse(cache, record));
  const text = formatNarInfo(narInfoOf(cache, record), cache.settings.storeDir);
  // A pending path is about to get another URL, or to be withdrawn.
  if (record.status.state === "pending") return text;
  // A use that the edge answers is not recorded.
  edge.keepNarInfo(
    cache.settings,
    hash,
    text,
    useInterval(cache.settings.retention ?? {}) / SECOND,
  );
  return text;
}

function hashIn(file: string): PathHash {
  const [hash = ""] = file.split(".");
  if (!isPathHash(hash)) throw notFound("no such path");
  return hash;
}

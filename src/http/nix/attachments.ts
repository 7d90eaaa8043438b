import { hasCode, notFound } from "../../errors.ts";
import { formatRealisation, parseRealisationKey } from "../../nix/realisation.ts";
import { isStorePath } from "../../nix/store-path.ts";
import {
  debugInfoOf,
  findRealisation,
  holderOfLog,
  readLog,
} from "../../store/paths/attachments.ts";
import { sendDownload, sendText } from "../download.ts";
import { type Call, type Route, route } from "../route.ts";
import { realisationFromUpstream } from "./elsewhere.ts";
import { keyOf } from "./keys.ts";

export const DEBUG_INFO_NAME = /^[0-9a-f]{2,128}(?:\.debug)?$/;

export const ATTACHMENT_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/log/:derivation",
    access: "read",
    summary: "A derivation's build log",
    async handle({ request, url, cache, param }) {
      const derivation = keyOf(url, param("cache")).slice("log/".length);
      const holder = isStorePath(derivation) && (await holderOfLog(cache, derivation));
      if (!holder) throw notFound("no such log");
      return sendDownload(request, {
        contentType: "text/plain; charset=utf-8",
        read: () => readLog(holder, derivation),
      });
    },
  }),
  ...["/realisations/:id", "/build-trace-v2/:key{.+}"].map((path) =>
    route({
      method: "GET",
      path,
      access: "read",
      summary: "A realisation",
      handle: getRealisation,
    }),
  ),
  route({
    method: "GET",
    path: "/debuginfo/:id",
    access: "read",
    summary: "Which NAR has the symbols for a build id",
    async handle({ request, cache, param }) {
      const link = DEBUG_INFO_NAME.test(param("id")) && (await debugInfoOf(cache).get(param("id")));
      if (!link) throw notFound("no such build id");
      return sendText(request, "application/json", JSON.stringify(link));
    },
  }),
];

async function getRealisation(call: Call<"read">): Promise<Response> {
  const { request, url, cache, param } = call;
  try {
    const key = parseRealisationKey(keyOf(url, param("cache")));
    const found = (await findRealisation(cache, key)) ?? (await realisationFromUpstream(call, key));
    if (found) return sendText(request, "application/json", formatRealisation(found));
  } catch (error) {
    // To Nix, any answer but "missing" is fatal.
    if (!hasCode(error, "invalid")) throw error;
  }
  throw notFound("no such realisation");
}

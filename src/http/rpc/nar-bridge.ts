import { z } from "zod";
import type { Node } from "../../castore/node.ts";
import { hasCode, invalid, notFound } from "../../errors.ts";
import { renderNar } from "../../nar-tree/render.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { parseRoot } from "../../store/services/messages.ts";
import { sendDownload } from "../download.ts";
import { type Route, route } from "../route.ts";

export const NAR_BRIDGE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/nar/snix-castore/:root",
    access: "castore-read",
    summary: "The NAR of a castore tree, at the URL that snix's nar-bridge gives it",
    query: z.object({ narsize: z.string().regex(/^\d{1,15}$/, "expected the NAR's size") }),
    produces: NAR_MEDIA_TYPE,
    async handle({ request, trees, config, param, query }) {
      const nar = await renderNar(trees, rootIn(param("root")), config);
      if (nar.size !== Number(query.narsize)) {
        throw invalid(`the NAR has ${nar.size} bytes, not ${query.narsize}`);
      }
      return sendDownload(request, {
        ...nar,
        contentType: NAR_MEDIA_TYPE,
        etag: `"${param("root")}"`,
        headers: { "Cache-Control": "private, max-age=31536000, immutable, no-transform" },
      });
    },
  }),
];

function rootIn(text: string): Node {
  try {
    return parseRoot(text);
  } catch (error) {
    throw hasCode(error, "invalid") ? notFound(`no such NAR: ${error.message}`) : error;
  }
}

import { notFound } from "../../errors.ts";
import { wantsHtml } from "../../http/queries/files.ts";
import type { Route } from "../../http/route.ts";
import { page } from "../page.tsx";
import { redirect } from "../render.tsx";

/** Whatever no other route takes. A browser gets a page for it, and any other client one line. */
export const UNKNOWN_PAGE: Route = page({
  path: "/*",
  summary: "Takes a browser past a trailing slash, or says that there is no such page",
  needs: { access: "anyone" },
  async show({ request, url }) {
    if (!wantsHtml(request)) throw notFound("not found");
    if (!/^\/-\/.*\/$/.test(url.pathname)) throw notFound("there is no page at this address");
    return redirect(url.pathname.replace(/\/+$/, "") + url.search);
  },
});

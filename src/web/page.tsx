import type { z } from "zod";
import { validate } from "../codec/json.ts";
import { isCacheName } from "../config/schema.ts";
import { NarthexError } from "../errors.ts";
import { authorise, type Needs, requireCache } from "../http/access.ts";
import { wantsHtml } from "../http/queries/files.ts";
import { type Access, type Call, type Route, route } from "../http/route.ts";
import type { Draft } from "./draft.ts";
import { addressOf } from "./links.ts";
import { isRefusal, refusalPage, refusalText } from "./pages/refusal.tsx";
import type { Setting } from "./render.tsx";
import { render, type View } from "./render.tsx";

/** A request for a page of a cache that the caller may read. */
export type Visit<Query = unknown> = Call<"read", Query>;

export interface PageSpec<A extends Access, Query> {
  readonly path: string;
  readonly summary: string;
  /** Without it, `read` on the page's cache. */
  readonly needs?: Needs<A>;
  readonly query?: z.ZodType<Query>;
  /** `draft` is a form of this page that was refused. */
  show(visit: Call<A, Query>, draft?: Draft): Promise<View | Response>;
}

export interface Page extends Route {
  /** Checks the visitor's permission, and makes what is inside the frame. */
  view(call: Call, draft?: Draft): Promise<View | Response>;
}

/** A page checks its permission itself, so that a refusal is a page too. */
export function page<Query = undefined, A extends Access = "read">(spec: PageSpec<A, Query>): Page {
  const { path, summary, query, show, needs = { access: "read" } } = spec;
  const isAboutCache = path === "/" || path.includes(":cache");

  async function view(call: Call, draft?: Draft): Promise<View | Response> {
    const cache = await authorise(call, needs, cacheNameOf(call));
    const given = Object.fromEntries(call.url.searchParams);
    const visit = { ...call, cache, query: query && validate(query, given, "the query") };
    return show(visit as Call<A, Query>, draft);
  }

  async function handle(call: Call): Promise<Response> {
    const cacheName = isAboutCache ? cacheNameOf(call) : undefined;
    let setting: Setting = { ...call, cache: undefined, cacheName, address: addressOf(call.url) };
    try {
      const cache = cacheName ? await requireCache(call, cacheName) : undefined;
      setting = { ...setting, cache };
      if (cache && call.url.searchParams.has("sign-in")) await askForPassword({ ...call, cache });
      const shown = await view(call);
      return shown instanceof Response ? shown : await render(setting, shown);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return wantsHtml(call.request) && mayBePage(call.url)
        ? refusalPage(setting, error)
        : refusalText(setting, error);
    }
  }

  return {
    ...route({ method: "GET", path, summary, access: "anyone", produces: "text/html", handle }),
    view,
  };
}

/** Under Nix's own folders and the API, a browser is told what any client is. */
function mayBePage({ pathname }: URL): boolean {
  const [, first = ""] = pathname.split("/");
  return first === "" || first === "-" || isCacheName(first);
}

function cacheNameOf({ param, url }: Call): string {
  return param("cache") || url.searchParams.get("sign-in") || "main";
}

/** Only a 401 makes a browser ask for a password, so this gives one until the token is good. */
async function askForPassword({ caller, cache: { settings } }: Visit): Promise<void> {
  // A session would override whatever was typed, and the browser would ask for ever.
  if (await caller.hasSession()) return;
  const isKnown = (await caller.identities()).length > 0;
  if (isKnown && (await caller.may("read", settings))) return;
  throw new NarthexError("unauthenticated", `this needs a token that may read ${settings.name}`);
}

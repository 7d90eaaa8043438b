import type { Child } from "hono/jsx";
import { plural } from "../codec/quantities.ts";
import type { ConfiguredCache, Services } from "../http/services.ts";
import type { Problem } from "./draft.ts";
import { Frame, type Section } from "./frame.tsx";
import type { Outcome } from "./outcomes.ts";
import { OUTCOMES, outcomeIn, withOutcome } from "./outcomes.ts";
import { Warnings } from "./parts.tsx";
import { visitorOf } from "./visitor.ts";

export interface View {
  readonly title: string;
  readonly section?: Section;
  readonly body: Child;
  readonly status?: number;
  /** These three are of a form's answer: what it did or why not, and what a reload is to show. */
  readonly outcome?: Outcome;
  readonly problem?: Problem | undefined;
  readonly address?: string;
}

/** Where a view is shown. */
export interface Setting extends Services {
  readonly request: Request;
  readonly url: URL;
  readonly cache: ConfiguredCache | undefined;
  /** The name in the address, which may be that of a cache that is gone. */
  readonly cacheName?: string;
  /** The page to come back to, which after a form is not the request's own URL. */
  readonly address: string;
}

const HEADERS = {
  "Content-Type": "text/html; charset=utf-8",
  "Content-Security-Policy":
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "X-Frame-Options": "DENY",
  // Under no-referrer, a browser would not name the origin of our own forms.
  "Referrer-Policy": "same-origin",
  Vary: "Accept",
};

export async function render(setting: Setting, view: View, given?: Headers): Promise<Response> {
  const { request, url, cache } = setting;
  const visitor = await visitorOf(setting);
  const isKnown = visitor.identities.length > 0;
  const isPosted = request.method === "POST";
  const outcome = view.outcome ?? (isKnown ? outcomeIn(url) : undefined);
  const headers = new Headers(given);
  for (const [name, value] of Object.entries(HEADERS)) headers.set(name, value);
  // What a credential opened must not stay on the disk, or come back with the Back button.
  const isPersonal = isKnown || isPosted || visitor.badPassword !== undefined;
  // Without no-transform, so that the edge compresses pages.
  headers.set("Cache-Control", isPersonal ? "private, no-store" : "private, no-cache");
  const html = await (
    <Frame
      title={view.title}
      section={view.section}
      cache={cache}
      visitor={visitor}
      address={view.address ?? setting.address}
      followsForm={isPosted || outcome !== undefined}
      outcome={outcome && OUTCOMES[outcome]}
      problem={view.problem?.field ? undefined : view.problem?.message}
    >
      {view.body}
    </Frame>
  );
  return new Response(`<!doctype html>${html}`, { status: view.status, headers });
}

export function redirect(address: string, headers: Record<string, string> = {}): Response {
  return new Response(null, { status: 303, headers: { Location: address, ...headers } });
}

/** Ends a form at `address`. Warnings cannot wait for that page, so they get one of their own. */
export function done(
  outcome: Outcome,
  address: string,
  doubts: readonly (string | undefined)[] = [],
): Response | View {
  const warnings = doubts.filter((doubt) => doubt !== undefined);
  if (warnings.length === 0) return redirect(withOutcome(address, outcome));
  const body = (
    <>
      <h1>Done, with {plural(warnings.length, "warning")}</h1>
      <Warnings warnings={warnings} />
      <p>
        <a href={address}>Go on</a>
      </p>
    </>
  );
  return { title: "Done", outcome, address, body };
}

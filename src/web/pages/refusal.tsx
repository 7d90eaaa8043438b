import { type ErrorCode, NarthexError } from "../../errors.ts";
import { errorResponse, statusOf } from "../../http/errors.ts";
import { sentence } from "../format.ts";
import { cacheLink, passwordLink } from "../links.ts";
import { render, type Setting } from "../render.tsx";
import { destroyedCard } from "./destroyed.tsx";
import { SignInForm } from "./sign-in-form.tsx";

const HEADINGS: Partial<Record<ErrorCode, string>> = {
  unauthenticated: "Sign in to go on",
  forbidden: "That is not allowed",
  "not-found": "Not found",
};

/** What a message says about headers is for other clients, and a lapse has its own notice. */
const FOR_OTHERS =
  /^credentials are missing: |(?:; send a token as|, and the session has ended).*/g;

/** An error that is the request's fault, and not the server's. */
export function isRefusal(error: unknown): error is NarthexError {
  return error instanceof NarthexError && statusOf(error) < 500;
}

export async function refusalPage(setting: Setting, error: NarthexError): Promise<Response> {
  const { request, url, cache, cacheName, address } = setting;
  const { status, headers } = errorResponse(request, error);
  // A Basic challenge would cover the form with the browser's own prompt.
  if (status === 401 && isNavigation(request) && !url.searchParams.has("sign-in"))
    headers.set("WWW-Authenticate", 'Bearer realm="Narthex"');
  const isAboutAccess = status === 401 || status === 403;
  const body = (
    <div class="refusal">
      <h1>{HEADINGS[error.code] ?? "That did not work"}</h1>
      <p class="muted">{sentence(error.message.replace(FOR_OTHERS, ""))}</p>
      {!cache && cacheName && (await destroyedCard(setting, cacheName))}
      {isAboutAccess ? (
        <>
          <SignInForm url={url} address={address} />
          <p class="muted aside">
            <span>
              Or use <a href={passwordLink(cache?.name ?? "main")}>the browser's own prompt</a>,
              with any user name and the token as the password.
            </span>
          </p>
        </>
      ) : (
        <a class="button primary" href={cache ? cacheLink(cache, "paths") : "/"}>
          {cache ? "Search the cache" : "Go to the front page"}
        </a>
      )}
    </div>
  );
  return render(setting, { title: `Error ${status}`, body, status }, headers);
}

/** A cache's own URL is appended to nix.conf, where any line but a comment would break Nix. */
export async function refusalText(
  { request, url }: Setting,
  error: NarthexError,
): Promise<Response> {
  const response = errorResponse(request, error);
  const isForNixConf = [401, 403].includes(response.status) && !url.pathname.startsWith("/-/");
  const isText = response.headers.get("Content-Type")?.startsWith("text/plain");
  return isForNixConf && isText ? new Response(`# ${await response.text()}`, response) : response;
}

/** Browsers send the first only over https and on loopback, and the second everywhere. */
function isNavigation({ headers }: Request): boolean {
  return headers.get("Sec-Fetch-Mode") === "navigate" || headers.has("Upgrade-Insecure-Requests");
}

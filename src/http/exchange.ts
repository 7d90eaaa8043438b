import { drain, fromWebStream, limit } from "../codec/streams.ts";
import { MAX_BODY_BYTES } from "../contract/limits.ts";
import { messageOf } from "../errors.ts";
import type { Log } from "../store/store.ts";
import type { App } from "./app.ts";
import { errorResponse, statusOf } from "./errors.ts";
import { NotImplementedError } from "./s3-operations.ts";
import type { Services } from "./services.ts";

const DEFAULT_HEADERS = {
  // The edge would otherwise compress text, and old Nix aborts on encodings that it did not ask for.
  "Cache-Control": "private, no-cache, no-transform",
  "X-Content-Type-Options": "nosniff",
  // Logs and the like are users' text, on the origin that has the session. Pages have their own.
  "Content-Security-Policy": "sandbox; default-src 'none'; frame-ancestors 'none'",
};

/** One request from start to end: it always answers, and logs without credentials. */
export async function exchange(
  app: App,
  request: Request,
  log: Log,
  openServices: () => Promise<Services>,
): Promise<Response> {
  const started = Date.now();
  const { method } = request;
  const path = loggedPath(request);
  let services: Services | undefined;
  let response: Response;
  try {
    services = await openServices();
    response = await app(request, services);
  } catch (error) {
    if (statusOf(error) >= 500 && !(error instanceof NotImplementedError)) {
      log("error", {
        method,
        path,
        error: (error instanceof Error && error.stack) || messageOf(error),
      });
    }
    await drainBody(request);
    response = errorResponse(request, error);
  }
  for (const [name, value] of Object.entries(DEFAULT_HEADERS)) {
    if (!response.headers.has(name)) response.headers.set(name, value);
  }
  const author = services?.caller.author;
  if (author?.id) services?.inBackground(services.tokens.noteUse(author.id));
  if (services?.config.accessLog) {
    const { caller, store } = services;
    const ms = Date.now() - started;
    log("request", {
      method,
      path,
      status: response.status,
      ms,
      caller: caller.author?.name ?? caller.lapsed?.identity.name,
      token: caller.author?.id ?? caller.lapsed?.identity.id,
      bucketCalls: store.calls,
    });
  }
  return response;
}

/** Without the query, and without anything shaped like a token that strayed into the path. */
function loggedPath({ url }: Request): string {
  return new URL(url).pathname.replace(/eyJ[\w-]+\.[\w-]+\.[\w-]*/g, "[token]");
}

/** A client that is cut off while it sends reports a broken connection, and not our reason. */
async function drainBody({ body }: Request): Promise<void> {
  if (!body || body.locked) return;
  await drain(limit(fromWebStream(body), MAX_BODY_BYTES, "the body")).catch(() => {});
}

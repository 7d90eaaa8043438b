import type { IncomingMessage } from "node:http";
import { decodeContent, parseCodings } from "../../codec/compression/content-encoding.ts";
import { messageOf, NarthexError } from "../../errors.ts";
import { agentThrough } from "./agents.ts";
import { proxyFor } from "./proxy-settings.ts";
import { type RequestOptions, request } from "./request.ts";

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];
const WITHOUT_BODY = [204, 205, 304];

/**
 * `fetch`, with the proxies and certificates that Nix would use, and with all of Nix's content
 * encodings. A request's body is held in memory, and only GET and HEAD follow redirects.
 *
 * undici would not replace this: it lacks SOCKS4, curl's rules for `no_proxy`, and xz and bzip2.
 */
export const fetchAsNix: typeof fetch = async (input, init = {}) => {
  const { body, ...rest } = init;
  const isPlain = typeof body === "string" || body instanceof Uint8Array;
  const asked = new Request(input, isPlain ? rest : init);
  const { method } = asked;
  const headers = new Headers(asked.headers);
  if (!headers.has("Range") && !headers.has("Accept-Encoding")) {
    headers.set("Accept-Encoding", "gzip");
  }
  const sent = isPlain ? body : asked.body && new Uint8Array(await asked.arrayBuffer());
  const options = { method, body: sent ?? undefined, signal: init.signal ?? undefined };
  const follows = asked.redirect === "follow" && (method === "GET" || method === "HEAD");
  for (let url = new URL(asked.url), hops = 0; ; hops++) {
    const answer = await send(url, { ...options, headers: Object.fromEntries(headers) });
    const { location } = answer.headers;
    if (!follows || !location || !REDIRECTS.includes(answer.statusCode ?? 0)) {
      return toResponse(answer, method);
    }
    answer.destroy();
    if (hops === MAX_REDIRECTS) throw new Error("it redirects without end");
    const next = new URL(location, url);
    if (next.origin !== url.origin) {
      for (const name of ["Authorization", "X-Amz-Security-Token"]) headers.delete(name);
    }
    url = next;
  }
};

async function send(url: URL, options: RequestOptions): Promise<IncomingMessage> {
  const proxy = proxyFor(url);
  try {
    const answer = await request(url, {
      ...options,
      agent: proxy && (await agentThrough(proxy, url)),
    });
    if (!proxy || answer.statusCode !== 407) return answer;
    answer.destroy();
    const message = `the proxy ${proxy.host} wants a login; give it as http://USER:PASSWORD@HOST`;
    throw new NarthexError("misconfigured", message);
  } catch (cause) {
    if (cause instanceof NarthexError || options.signal?.aborted) throw cause;
    const { code = "" } = cause as NodeJS.ErrnoException;
    if (/CERT|UNABLE_TO_VERIFY|INVALID_(CA|PURPOSE)|PATH_LENGTH/.test(code)) {
      const cure = "NIX_SSL_CERT_FILE names the certificates to trust";
      const message = `cannot trust ${url.origin}: ${messageOf(cause)}; ${cure}`;
      throw new NarthexError("misconfigured", message, { cause });
    }
    if (!proxy) throw cause;
    const reason = messageOf(cause) || code;
    const message = `cannot reach ${url.origin} through the proxy ${proxy.host}: ${reason}`;
    throw new NarthexError("unavailable", message, { cause });
  }
}

function toResponse(answer: IncomingMessage, method: string): Response {
  const status = answer.statusCode ?? 0;
  const headers = Object.entries(answer.headersDistinct).flatMap(([name, values = []]) =>
    values.map((value): [string, string] => [name, value]),
  );
  if (method === "HEAD" || WITHOUT_BODY.includes(status)) {
    answer.resume();
    return new Response(null, { status, headers });
  }
  const pieces = decoded(answer);
  const body = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        if (!answer.complete) answer.socket?.ref();
        const { done, value } = await pieces.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      // A connection whose answer has all arrived can be used again.
      cancel: () => void (answer.complete ? answer.resume() : answer.destroy()),
    },
    { highWaterMark: 0 },
  );
  // A body that nobody reads must not keep the process alive.
  answer.socket?.unref();
  return new Response(body, { status, headers });
}

async function* decoded(answer: IncomingMessage): AsyncGenerator<Uint8Array> {
  const codings = parseCodings(answer.headers["content-encoding"] ?? null);
  yield* decodeContent(codings, answer, Number.POSITIVE_INFINITY);
}

import { KiB } from "../codec/bytes.ts";
import { fromWebStream } from "../codec/streams.ts";
import { type ErrorCode, messageOf, NarthexError } from "../errors.ts";
import { edgeFaultIn } from "./edge-faults.ts";

/** Anyone else's body is a page of any size. Cloudflare's have said what they are by here. */
const PAGE_START = 32 * KiB;

/** What each code's status says when something other than Narthex answered, such as a proxy. */
const STATUSES: Readonly<Record<ErrorCode, readonly number[]>> = {
  invalid: [400],
  unsupported: [405, 501],
  unauthenticated: [401],
  forbidden: [403],
  "not-found": [404, 410],
  conflict: [409],
  "too-large": [413],
  "range-not-satisfiable": [416],
  unavailable: [408, 429],
  damaged: [],
  misconfigured: [],
};
const CODES = Object.keys(STATUSES) as ErrorCode[];

/** The server answered, and refused or failed. */
export class ApiError extends NarthexError {
  override readonly name: string = "ApiError";
  readonly status: number;

  constructor(code: ErrorCode, message: string, status: number) {
    super(code, message);
    this.status = status;
  }
}

export async function errorIn(response: Response, origin: string): Promise<ApiError> {
  const { status, headers } = response;
  const named = CODES.find((code) => code === headers.get("Narthex-Error"));
  const message = named && messageIn(await response.text().catch(() => ""));
  if (named && message) return new ApiError(named, message, status);
  const fault = !named && edgeFaultIn(response, await startOf(response));
  if (fault) return new ApiError(fault.code, `${origin}: ${fault.advice}`, status);
  const code =
    named ??
    CODES.find((each) => STATUSES[each].includes(status)) ??
    (status >= 500 ? "unavailable" : "misconfigured");
  const location = headers.get("Location");
  const detail = location ? `, a redirect to ${location}; use that address` : "";
  return new ApiError(code, `${origin} answered with status ${status}${detail}`, status);
}

async function startOf({ body }: Response): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  try {
    for await (const piece of body ? fromWebStream(body) : []) {
      text += decoder.decode(piece, { stream: true });
      if (text.length >= PAGE_START) break;
    }
  } catch {
    // The status is still worth reporting.
  }
  return text.slice(0, PAGE_START);
}

const ENTITIES: Readonly<Record<string, string>> = { lt: "<", gt: ">", amp: "&", quot: '"' };

/** Uploads in parts speak S3, whose errors are XML. */
function messageIn(body: string): string {
  const xml = /^<\?xml.*<Message>(.*)<\/Message>/s.exec(body)?.[1];
  const text = xml?.replace(/&(?:#(\d{1,3})|(\w+));/g, (entity, code, name) =>
    code ? String.fromCharCode(Number(code)) : (ENTITIES[name] ?? entity),
  );
  return (text ?? body).trim().split("\n", 1)[0] ?? "";
}

/** `fetch` says only "fetch failed", and keeps the reason in its cause. */
export function unreachable(origin: string, error: unknown): NarthexError {
  let reason = error;
  while (reason instanceof Error && reason.cause) reason = reason.cause;
  if (reason instanceof AggregateError) reason = reason.errors[0];
  const message = `cannot reach ${origin}: ${messageOf(reason).trim()}`;
  return new NarthexError("unavailable", message, { cause: error });
}

export function unlessAbsent<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error) => {
    if (error instanceof ApiError && error.code === "not-found") return undefined;
    throw error;
  });
}

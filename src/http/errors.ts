import { type ErrorCode, NarthexError } from "../errors.ts";
import { hangsOnRetry } from "./clients.ts";
import { isSignedForS3, NotImplementedError } from "./s3-operations.ts";
import { xmlResponse } from "./xml.ts";

interface Answer {
  readonly status: number;
  readonly s3Code: string;
}

const ANSWERS: Readonly<Record<ErrorCode, Answer>> = {
  invalid: { status: 400, s3Code: "InvalidRequest" },
  unsupported: { status: 400, s3Code: "InvalidRequest" },
  unauthenticated: { status: 401, s3Code: "AccessDenied" },
  forbidden: { status: 403, s3Code: "AccessDenied" },
  "not-found": { status: 404, s3Code: "NoSuchKey" },
  conflict: { status: 409, s3Code: "OperationAborted" },
  "too-large": { status: 413, s3Code: "EntityTooLarge" },
  "range-not-satisfiable": { status: 416, s3Code: "InvalidRange" },
  damaged: { status: 500, s3Code: "InternalError" },
  misconfigured: { status: 500, s3Code: "InternalError" },
  unavailable: { status: 503, s3Code: "ServiceUnavailable" },
};

const FAILED_DEPENDENCY = 424;

/** Nix prints a body only if it is under 1,024 bytes. This leaves room for XML's escapes. */
const MAX_MESSAGE_BYTES = 800;

function answerTo(error: unknown): Answer {
  if (error instanceof NotImplementedError) return { status: 501, s3Code: "NotImplemented" };
  return ANSWERS[error instanceof NarthexError ? error.code : "damaged"];
}

export function statusOf(error: unknown): number {
  return answerTo(error).status;
}

/** The one place where an error becomes a status. The body is one line, or S3's XML. */
export function errorResponse(request: Request, error: unknown): Response {
  const known = error instanceof NarthexError ? error : undefined;
  const message = oneLine(known?.message ?? "internal error; the Worker's log has the cause");
  let status = statusOf(error);
  if (status >= 500 && hangsOnRetry(request)) status = FAILED_DEPENDENCY;

  const headers = new Headers();
  if (known) headers.set("Narthex-Error", known.code);
  if (status === 503) headers.set("Retry-After", "5");
  if (status === 401)
    headers.set("WWW-Authenticate", 'Basic realm="Narthex", Bearer realm="Narthex"');
  if (status === 403)
    headers.set("WWW-Authenticate", 'Bearer realm="Narthex", error="insufficient_scope"');

  const { searchParams } = new URL(request.url);
  const isS3 = isSignedForS3(request) || error instanceof NotImplementedError;
  if (isS3 || searchParams.has("uploads") || searchParams.has("uploadId")) {
    const isLostUpload = status === 404 && searchParams.has("uploadId");
    const Code = isLostUpload ? "NoSuchUpload" : answerTo(error).s3Code;
    return xmlResponse("Error", { Code, Message: message }, { status, headers });
  }
  headers.set("Content-Type", "text/plain; charset=utf-8");
  return new Response(`${message}\n`, { status, headers });
}

function oneLine(message: string): string {
  const line = message.replace(/\p{Cc}+/gu, " ");
  const { read } = new TextEncoder().encodeInto(line, new Uint8Array(MAX_MESSAGE_BYTES));
  return line.slice(0, read);
}

import type * as s3 from "@aws-sdk/client-s3";
import { type ErrorCode, messageOf, NarthexError } from "../errors.ts";
import { ThrottledError } from "./bucket.ts";
import { callLimitIn } from "./call-limit.ts";

/** A reply, or nothing for the one kind of error that is an answer. */
export function unless<T>(
  isAnswer: (error: unknown) => boolean,
  reply: Promise<T>,
): Promise<T | undefined> {
  return reply.catch((error) => (isAnswer(error) ? undefined : rethrow(error)));
}

export function statusOf(error: unknown): number | undefined {
  return (error as Partial<s3.S3ServiceException>).$metadata?.httpStatusCode;
}

export function isMissing(error: unknown): boolean {
  return statusOf(error) === 404 && (error as Error).name !== "NoSuchBucket";
}

const CODES_BY_NAME: Readonly<Record<string, ErrorCode>> = {
  EntityTooSmall: "invalid",
  InvalidPart: "invalid",
  InvalidPartOrder: "invalid",
  NoSuchBucket: "misconfigured",
  NoSuchUpload: "not-found",
  RequestTimeout: "unavailable",
};

/** Any other status is worth another try: AWS answers racing conditional writes with 409. */
const CODES_BY_STATUS: Readonly<Record<number, ErrorCode>> = {
  301: "misconfigured",
  400: "misconfigured",
  401: "misconfigured",
  403: "misconfigured",
  416: "range-not-satisfiable",
  501: "misconfigured",
};

export function translate(cause: unknown): NarthexError {
  const name = cause instanceof Error ? cause.name : "";
  const status = statusOf(cause) ?? 0;
  const message = `S3: ${name}: ${messageOf(cause).split("\n")[0]}`;
  const limit = callLimitIn(message, cause);
  if (limit) return limit;
  if (status === 429 || name === "SlowDown") return new ThrottledError(message, { cause });
  const code = CODES_BY_NAME[name] ?? CODES_BY_STATUS[status] ?? "unavailable";
  return new NarthexError(code, message, { cause });
}

export function rethrow(cause: unknown): never {
  throw translate(cause);
}

import { NarthexError } from "../errors.ts";

/** The first is how a binding puts it, and the second how `fetch` does. */
const TOO_MANY_CALLS = /Too many (?:API requests|subrequests)/i;

/** The error for an invocation that has used up its calls. Trying again in it cannot help. */
export function callLimitIn(message: string, cause: unknown): NarthexError | undefined {
  if (!TOO_MANY_CALLS.test(message)) return undefined;
  return new NarthexError("misconfigured", `${message} Raise limits.subrequests.`, { cause });
}

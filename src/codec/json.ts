import type { z } from "zod";
import { invalid, messageOf, NarthexError } from "../errors.ts";
import { toText, utf8 } from "./bytes.ts";

/** Both zod and JSON.parse repeat pieces of the input in their messages. */
function oneLine(message: string): string {
  return message.replace(/\p{Cc}+/gu, " ");
}

export function encodeJson(value: unknown): Uint8Array {
  return utf8(JSON.stringify(value));
}

/** An issue for each element of a long, bad array would take far more memory than the array. */
const FIRST_ISSUE_ONLY: object = { abortEarly: true };

/** An empty object is 3 bytes of text and 60 of heap. No honest document has this many. */
const MAX_CONTAINERS = 250_000;

/** Checks a value against a schema. The error names the first field at fault. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value, FIRST_ISSUE_ONLY);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const field = issue?.path.length ? `${issue.path.join(".")}: ` : "";
  throw invalid(oneLine(`${what}: ${field}${issue?.message}`), { cause: result.error });
}

export function decodeJson<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  const opens = (count: number, byte: number): number =>
    count + Number(byte === 0x5b || byte === 0x7b);
  if (bytes.length > MAX_CONTAINERS && bytes.reduce(opens, 0) > MAX_CONTAINERS) {
    throw new NarthexError(
      "too-large",
      `${what} has more than ${MAX_CONTAINERS} objects and arrays`,
    );
  }
  let value: unknown;
  try {
    value = JSON.parse(toText(bytes).replace(/^\uFEFF/, ""));
  } catch (cause) {
    throw invalid(oneLine(`${what} is not JSON: ${messageOf(cause)}`), { cause });
  }
  return validate(schema, value, what);
}

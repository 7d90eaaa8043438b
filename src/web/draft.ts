import { z } from "zod";
import { formatCount } from "../codec/quantities.ts";
import { lifetimeOf } from "../config/units.ts";
import type { ErrorCode } from "../errors.ts";
import { hasCode, NarthexError } from "../errors.ts";

/** What is in a form's fields, and why it was refused if it was. */
export interface Draft {
  /** The form's name, since a page may have several. */
  readonly form: string;
  readonly values: URLSearchParams;
  readonly problem?: Problem;
}

export interface Problem {
  readonly code: ErrorCode;
  readonly message: string;
  /** The field that it is shown beside. Without one, it is at the top of the page. */
  readonly field?: string | undefined;
}

/** The fault of one field. */
export class FieldError extends NarthexError {
  readonly field: string;

  constructor(field: string, message: string) {
    super("invalid", message);
    this.field = field;
  }
}

/** What was typed if this form was refused, and otherwise what it begins with. */
export function draftOf(
  form: string,
  refused: Draft | undefined,
  initial: Record<string, string> = {},
): Draft {
  return refused?.form === form ? refused : { form, values: new URLSearchParams(initial) };
}

/** For a form that confirms something. What was confirmed does not hold for what it shows now. */
export function confirmationOf(form: string, refused: Draft | undefined): Draft {
  return draftOf(form, refused?.problem?.field ? refused : undefined);
}

/** A field without the space around it, which includes a byte order mark. Nothing if it is empty. */
export function textIn(values: URLSearchParams, field: string): string | undefined {
  return values.get(field)?.trim() || undefined;
}

export function wordsIn(values: URLSearchParams, field: string): string[] {
  return values
    .getAll(field)
    .flatMap((text) => text.split(/[\s,]+/))
    .filter(Boolean);
}

export function readField<T>(
  values: URLSearchParams,
  field: string,
  parse: (text: string) => T,
): T {
  try {
    return parse(textIn(values, field) ?? "");
  } catch (error) {
    throw hasCode(error, "invalid") ? new FieldError(field, error.message) : error;
  }
}

export function numberIn(values: URLSearchParams, field: string): number | undefined {
  const text = textIn(values, field);
  if (text && !/^-?\d+$/.test(text)) throw new FieldError(field, "give a whole number");
  return text ? Number(text) : undefined;
}

/** The API counts seconds, and people write "90d". */
export function lifetimeIn(values: URLSearchParams, field: string): number | undefined {
  return values.get(field)?.trim() ? readField(values, field, lifetimeOf) : undefined;
}

/** A schema names the key at fault, in words that are meant for a programmer. */
export function problemOf(error: NarthexError, values: URLSearchParams): Problem {
  const { code, message } = error;
  if (error instanceof FieldError) return { code, message, field: error.field };
  let { cause } = error;
  while (cause instanceof Error && !(cause instanceof z.ZodError) && cause.cause)
    ({ cause } = cause);
  const issue = cause instanceof z.ZodError ? cause.issues[0] : undefined;
  const field = issue?.path.map(String).findLast((key) => values.has(key));
  return { code, field, message: issue && field ? wordsFor(issue) : message };
}

export function wordsFor(issue: z.core.$ZodIssue): string {
  if (issue.code === "too_small") return `give at least ${formatCount(Number(issue.minimum))}`;
  if (issue.code === "too_big") return `give at most ${formatCount(Number(issue.maximum))}`;
  if (issue.code === "invalid_format" && issue.format === "url")
    return "give a URL that begins with https://";
  return issue.message.replace(/^expected /, "give ");
}

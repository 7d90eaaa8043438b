import { z } from "zod";
import type { Author } from "../contract/audit.ts";
import { AuthorSchema } from "../contract/audit.ts";
import { timestamp } from "../contract/fields.ts";
import type { Permission } from "../contract/permissions.ts";
import { type CacheId, CacheIdSchema } from "../contract/values.ts";
import { NarthexError, quote } from "../errors.ts";

/**
 * What the names in a token's permissions meant when it was minted: a managed cache, or none yet.
 * A name that is left out meant a configured cache, which keeps the usual token short.
 */
export const MeaningsSchema = z.record(z.string(), CacheIdSchema.nullable());

export type Meanings = z.infer<typeof MeaningsSchema>;

export const CiJobSchema = AuthorSchema.pick({ repository: true, run: true, commit: true });

export type CiJob = z.infer<typeof CiJobSchema>;

/** What one credential proves. */
export interface Identity {
  readonly kind: "token" | "oidc" | "certificate";
  readonly name: string;
  readonly permissions: readonly Permission[];
  /** Of a token: what to revoke it by. */
  readonly id?: string | undefined;
  /** Of a token. The first release did not say, so its tokens count as the oldest. */
  readonly issuedAt?: number | undefined;
  /** Of a token that the Worker minted. */
  readonly meant?: Meanings | undefined;
  readonly expiresAt?: number | undefined;
  /** Of an OIDC token, and of a token that one was traded for. */
  readonly job?: CiJob | undefined;
}

export function authorOf({ kind, name, id, job }: Identity): Author {
  return { kind, name, id, ...job };
}

/** A token that this deployment did issue, and that no longer counts. */
export class LapsedToken extends NarthexError {
  readonly identity: Identity;
  readonly why: "expired" | "revoked";

  constructor(identity: Identity, why: LapsedToken["why"]) {
    const how =
      why === "expired" ? `expired at ${timestamp(identity.expiresAt)}` : "has been revoked";
    super("unauthenticated", `the token ${quote(identity.name)} ${how}`);
    this.identity = identity;
    this.why = why;
  }
}

export function unauthenticated(message: string, cause?: unknown): NarthexError {
  return new NarthexError("unauthenticated", message, { cause });
}

/** The names that meant a cache which is not among these. */
export function goneAmong(
  meant: Meanings = {},
  caches: readonly { readonly id: CacheId }[],
): string[] {
  return Object.entries(meant).flatMap(([name, id]) =>
    id && !caches.some((cache) => cache.id === id) ? name : [],
  );
}

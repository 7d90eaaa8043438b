import { z } from "zod";
import { AuthorSchema } from "./audit.ts";
import { Seconds, Timestamp } from "./fields.ts";
import { CACHE_ACTIONS, PermissionSchema } from "./permissions.ts";

const DAY_SECONDS = 24 * 3600;

const TokenSchema = z.object({
  id: z.string(),
  name: z.string(),
  permissions: z.array(z.string()).readonly(),
  expiresAt: Timestamp.nullable(),
});

export const NewTokenSchema = z.strictObject({
  name: z.string().regex(/^\P{Cc}{1,100}$/u, "expected 1 to 100 printable characters"),
  permissions: z.array(PermissionSchema).min(1),
  expiresInSeconds: Seconds.default(90 * DAY_SECONDS),
});

export const MintedTokenSchema = TokenSchema.extend({
  token: z.string(),
  s3: z.object({ accessKeyId: z.string(), secretAccessKey: z.string() }),
});

export const TokenListSchema = z.object({
  tokens: z.array(
    TokenSchema.extend({
      revoked: z.boolean(),
      createdAt: Timestamp,
      createdBy: AuthorSchema.nullable(),
      usedAt: Timestamp.nullable().describe("When it was last used, to within a day"),
      goneCaches: z
        .array(z.string())
        .optional()
        .describe("Caches that it was made for, if any are gone"),
    }),
  ),
  next: z.string().nullable(),
});

export const WhoamiSchema = z.object({
  identities: z.array(
    TokenSchema.extend({
      kind: z.enum(["token", "oidc", "certificate"]),
      id: z.string().nullable(),
    }),
  ),
  caches: z
    .record(z.string(), z.array(z.enum(CACHE_ACTIONS)))
    .describe("What the caller may do where"),
});

export const ExchangeSchema = z.strictObject({
  expiresInSeconds: Seconds.max(DAY_SECONDS / 2).default(DAY_SECONDS / 4),
});

export const TokenIdSchema = z
  .string()
  .regex(/^[0-9a-f]{20}$/, "a token's id is 20 hex digits; whoami shows it");

export const RevocationSchema = z.strictObject({
  except: z.array(TokenIdSchema).max(500).default([]).describe("The caller's own token stays too"),
});

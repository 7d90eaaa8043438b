import { z } from "zod";
import { CACHE_RIGHTS } from "./permissions.ts";

export const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";

/** What the GitHub Action asks its token for. */
export const DEFAULT_AUDIENCE = "narthex";

export const RuleClaimsSchema = z
  .record(z.string(), z.string())
  .refine(
    (claims) => Object.values(claims).some((pattern) => /[^*]/.test(pattern)),
    "name a claim, such as repository; otherwise every user of the issuer would match",
  );

export const NewOidcRuleSchema = z.strictObject({
  issuer: z.string().default(GITHUB_ISSUER),
  audience: z
    .string()
    .min(1)
    .optional()
    .describe(`By default the issuer's in the configuration, or "${DEFAULT_AUDIENCE}"`),
  claims: RuleClaimsSchema.describe("All must match. * stands for any text"),
  rights: z
    .array(z.enum(CACHE_RIGHTS))
    .min(1)
    .describe("What a matching token may do in the cache"),
});

export const OidcRuleSchema = z.object({
  id: z.string().nullable().describe("Null for a rule from the configuration"),
  issuer: z.string(),
  audience: z.string(),
  claims: z.record(z.string(), z.string()),
  permissions: z.array(z.string()).readonly(),
});

export const OidcRulesSchema = z.object({ rules: z.array(OidcRuleSchema) });

import { z } from "zod";
import { PageQuery, Timestamp } from "./fields.ts";
import { matches } from "./permissions.ts";

/** How long the audit log keeps an entry. */
export const AUDIT_DAYS = 400;

export const AuthorSchema = z.object({
  kind: z.enum(["token", "oidc", "certificate", "server"]),
  name: z.string().describe("A token's name, an OIDC subject, or why the server acted by itself"),
  id: z.string().optional().describe("Of a token"),
  repository: z.string().optional(),
  run: z.string().optional(),
  commit: z.string().optional(),
});

/** Who did something. The last three fields are a CI job's, from its OIDC token. */
export type Author = z.infer<typeof AuthorSchema>;

/** `pattern` is a token's id or name, an OIDC subject or a repository. `*` stands for any text. */
export function isAuthor(author: Author | undefined, pattern: string): boolean {
  return [author?.id, author?.name, author?.repository].some(
    (text) => text !== undefined && matches(pattern, text),
  );
}

export function describeAuthor(author: Author | null | undefined): string {
  if (!author) return "unknown";
  const { name, id, repository, run, commit } = author;
  const details = [id, repository, run && `run ${run}`, commit && `commit ${commit.slice(0, 12)}`];
  return details.some(Boolean) ? `${name} (${details.filter(Boolean).join(", ")})` : name;
}

/** What a cache's own objects remember of their authors. All else is in the log. */
export const AUTHORED = ["paths", "pins", "realisations"] as const;

export const AuditEntrySchema = z.object({
  at: Timestamp,
  by: AuthorSchema.nullable().describe("Null for what was stored before authors were recorded"),
  action: z.string().describe('Such as "push", "pin", "delete" or "token create"'),
  cache: z.string().nullable(),
  subject: z.string().describe("The path, pin, token or setting that it was about"),
  details: z.array(z.string()).readonly(),
  stands: z.boolean().optional().describe("Of a push: whether the cache still holds that NAR"),
});

export type AuditEntry = z.infer<typeof AuditEntrySchema>;

export const AuditPageSchema = z.object({
  entries: z.array(AuditEntrySchema),
  next: z.string().nullable().describe("A page may be empty, and still not be the last"),
});

export const AuditQuery = z.strictObject({
  by: z.string().min(1).optional().describe("A token's id or name, a subject or a repository"),
  since: z.iso.datetime({ offset: true }).transform(Date.parse).optional(),
  after: PageQuery.shape.after,
});

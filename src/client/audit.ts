import type { z } from "zod";
import type { AUTHORED, AuditEntry, AuditPageSchema, Author } from "../contract/audit.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type { AuditEntry, Author };

export interface AuditFilter {
  /** A token's id or name, an OIDC subject or a repository. `*` stands for any text. */
  readonly by?: string | undefined;
  /** In ISO 8601. */
  readonly since?: string | undefined;
}

/** Who did what. */
export class AuditMethods extends MethodGroup {
  /** Changes to caches, keys and tokens, and deletions, oldest first. It needs `admin` on something. */
  log(filter: AuditFilter = {}): AsyncGenerator<AuditEntry> {
    return this.#entries(apiPath("audit"), filter);
  }

  /** The authors of the cache's own paths, pin moves or realisations, in no order. */
  authored(kind: (typeof AUTHORED)[number], filter: AuditFilter = {}): AsyncGenerator<AuditEntry> {
    return this.#entries(this.http.cachePath("audit", kind), filter);
  }

  async *#entries(path: string, { by, since }: AuditFilter): AsyncGenerator<AuditEntry> {
    for await (const page of this.http.pages<z.infer<typeof AuditPageSchema>>(path, { by, since }))
      yield* page.entries;
  }
}

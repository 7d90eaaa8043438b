import type { z } from "zod";
import type { ReportedState } from "../contract/path-states.ts";
import type {
  DeletedSchema,
  PinListSchema,
  PinSchema,
  ReportListSchema,
} from "../contract/retention.ts";
import { MethodGroup } from "./transport.ts";

export type Pin = z.infer<typeof PinSchema>;
export type Deleted = z.infer<typeof DeletedSchema>;
export type { ReportedState };

type ReportPage = z.infer<typeof ReportListSchema>;
export type PathReport = ReportPage["reports"][number];

/** What the cache keeps, and what it has lost. */
export class RetentionMethods extends MethodGroup {
  /**
   * `path` is a store path, its base name or its hash part. `keep` is how many of its last distinct
   * targets the pin keeps. Left out, it stays as it was.
   */
  pin(
    name: string,
    path: string,
    expiresInSeconds?: number,
    { keep }: { keep?: number | undefined } = {},
  ): Promise<Pin> {
    const json = { path, expiresInSeconds, keep };
    return this.http.json("PUT", this.http.cachePath("pins", name), { json });
  }

  getPin(name: string): Promise<Pin> {
    return this.http.json("GET", this.http.cachePath("pins", name));
  }

  async *pins(): AsyncGenerator<Pin> {
    const pages = this.http.pages<z.infer<typeof PinListSchema>>(this.http.cachePath("pins"));
    for await (const page of pages) yield* page.pins;
  }

  unpin(name: string): Promise<void> {
    return this.http.perform("DELETE", this.http.cachePath("pins", name));
  }

  /** With `referrers`, all that depends on the path goes too. */
  deletePath(hash: string, query: { referrers?: boolean } = {}): Promise<Deleted> {
    return this.http.json("DELETE", this.http.cachePath("paths", hash), { query });
  }

  /** One deletion, which is checked first: if any path is refused, none goes. */
  deletePaths(
    paths: readonly string[],
    { referrers, dryRun }: { referrers?: boolean | undefined; dryRun?: boolean | undefined } = {},
  ): Promise<Deleted> {
    const json = { paths, referrers, dryRun };
    return this.http.json("POST", this.http.cachePath("deletions"), { json });
  }

  async *reports(state: ReportedState): AsyncGenerator<PathReport> {
    const pages = this.http.pages<ReportPage>(this.http.cachePath("reports", state));
    for await (const page of pages) yield* page.reports;
  }
}

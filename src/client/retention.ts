import type { z } from "zod";
import type { ReportedState } from "../contract/path-states.ts";
import type {
  DeletedSchema,
  DeletionSchema,
  PinListSchema,
  PinSchema,
  ReportListSchema,
  SetPinSchema,
} from "../contract/retention.ts";
import { MethodGroup } from "./transport.ts";

export type Pin = z.infer<typeof PinSchema>;
export type SetPin = z.infer<typeof SetPinSchema>;
export type Deletion = z.infer<typeof DeletionSchema>;
export type Deleted = z.infer<typeof DeletedSchema>;
export type { ReportedState };

type ReportPage = z.infer<typeof ReportListSchema>;
export type PathReport = ReportPage["reports"][number];

export interface PinOptions {
  readonly keep?: number | undefined;
  /** Where the pin must be for it to move. Null is for a pin that must be new. */
  readonly ifAt?: string | null | undefined;
  readonly protected?: boolean | undefined;
}

export interface DeletionOptions {
  readonly referrers?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
  readonly despiteHeirs?: boolean | undefined;
  /** Those of the paths whose NARs may not be pushed again. */
  readonly ban?: readonly string[] | undefined;
  /** The referrers that may go, as a dry run listed them. If there is another, none does. */
  readonly only?: readonly string[] | undefined;
}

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
    { keep, ifAt, protected: isProtected }: PinOptions = {},
  ): Promise<SetPin> {
    const json = { path, expiresInSeconds, keep, ifAt, protected: isProtected };
    return this.http.json("PUT", this.http.cachePath("pins", name), { json });
  }

  rollBackPin(name: string, { ifAt }: { ifAt?: string | undefined } = {}): Promise<SetPin> {
    return this.http.json("POST", this.http.cachePath("pins", name, "rollback"), {
      json: { ifAt },
    });
  }

  getPin(name: string): Promise<Pin> {
    return this.http.json("GET", this.http.cachePath("pins", name));
  }

  async *pins(): AsyncGenerator<Pin> {
    const pages = this.http.pages<z.infer<typeof PinListSchema>>(this.http.cachePath("pins"));
    for await (const page of pages) yield* page.pins;
  }

  unpin(name: string, query: { ifAt?: string | undefined } = {}): Promise<void> {
    return this.http.perform("DELETE", this.http.cachePath("pins", name), { query });
  }

  /** With `referrers`, all that depends on the path goes too. */
  deletePath(hash: string, query: { referrers?: boolean } = {}): Promise<Deleted> {
    return this.http.json("DELETE", this.http.cachePath("paths", hash), { query });
  }

  /** One deletion, which is checked first: if any path is refused, none goes. */
  deletePaths(
    paths: readonly string[],
    { referrers, dryRun, ban, despiteHeirs, only }: DeletionOptions = {},
  ): Promise<Deletion> {
    const json = { paths, referrers, dryRun, ban, despiteHeirs, only };
    return this.http.json("POST", this.http.cachePath("deletions"), { json });
  }

  /** With the removed paths that they refer to. */
  restorePaths(
    paths: readonly string[],
    { dryRun }: { dryRun?: boolean | undefined } = {},
  ): Promise<{ restored: string[] }> {
    return this.http.json("POST", this.http.cachePath("restorations"), {
      json: { paths, dryRun },
      repeatable: true,
    });
  }

  /** Answers with those that had a ban. */
  unban(paths: readonly string[]): Promise<{ paths: string[] }> {
    return this.http.json("POST", this.http.cachePath("unbans"), { json: { paths } });
  }

  /** Answers with those that were reported as rejected. */
  dismiss(paths: readonly string[]): Promise<{ paths: string[] }> {
    return this.http.json("POST", this.http.cachePath("dismissals"), { json: { paths } });
  }

  /** `key` is the subject of its entry in the audit. */
  deleteRealisation(key: string): Promise<void> {
    return this.http.perform("DELETE", this.http.cachePath("realisations", ...key.split("/")));
  }

  async *reports(state: ReportedState): AsyncGenerator<PathReport> {
    const pages = this.http.pages<ReportPage>(this.http.cachePath("reports", state));
    for await (const page of pages) yield* page.reports;
  }
}

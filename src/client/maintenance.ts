import type { z } from "zod";
import { SECOND } from "../codec/clock.ts";
import type {
  CollectionSchema,
  HoldSchema,
  Runs,
  VerificationSchema,
} from "../contract/maintenance.ts";
import { NarthexError } from "../errors.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type Collection = z.infer<typeof CollectionSchema>;
export type Verification = z.infer<typeof VerificationSchema>;

type Held = z.infer<typeof HoldSchema>;
export type Hold = NonNullable<Held["hold"]>;

export interface CollectionOptions {
  readonly dryRun?: boolean | undefined;
  readonly graceSeconds?: number | undefined;
}

export class MaintenanceMethods extends MethodGroup {
  startCollection(options: CollectionOptions = {}): Promise<Collection> {
    return this.http.json("POST", apiPath("gc"), { json: options });
  }

  collections(): Promise<Runs<Collection>> {
    return this.http.json("GET", apiPath("gc"));
  }

  /** Waits for a collection's end, and returns its report. */
  awaitCollection(id: string, onProgress?: (run: Collection) => void): Promise<Collection> {
    return this.#awaitEnd(id, () => this.collections(), onProgress);
  }

  /** No collection begins, and nothing can be deleted, until it lapses or is released. */
  async hold(seconds: number): Promise<Hold | null> {
    return (await this.http.json<Held>("PUT", apiPath("gc", "hold"), { json: { seconds } })).hold;
  }

  async lastHold(): Promise<Hold | null> {
    return (await this.http.json<Held>("GET", apiPath("gc", "hold"))).hold;
  }

  /** Returns the hold that it ended. */
  async release(): Promise<Hold | null> {
    return (await this.http.json<Held>("DELETE", apiPath("gc", "hold"))).hold;
  }

  startVerification(options: { deep?: boolean | undefined } = {}): Promise<Verification> {
    return this.http.json("POST", apiPath("verify"), { json: options });
  }

  verifications(): Promise<Runs<Verification>> {
    return this.http.json("GET", apiPath("verify"));
  }

  awaitVerification(id: string, onProgress?: (run: Verification) => void): Promise<Verification> {
    return this.#awaitEnd(id, () => this.verifications(), onProgress);
  }

  reindex(): Promise<void> {
    return this.http.perform("POST", apiPath("reindex"));
  }

  async #awaitEnd<Run extends { id: string }>(
    id: string,
    read: () => Promise<Runs<Run>>,
    onProgress?: (run: Run) => void,
  ): Promise<Run> {
    for (let pause = 100; ; pause = Math.min(pause * 1.5, 2 * SECOND)) {
      const { current, next, last } = await read();
      if (last?.id === id) return last;
      const run = [current, next].find((each) => each?.id === id);
      if (!run) throw new NarthexError("conflict", `another run has replaced the report of ${id}`);
      onProgress?.(run);
      await this.http.clock.sleep(pause);
    }
  }
}

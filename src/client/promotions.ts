import type { z } from "zod";
import type { PromotedNarSchema, PromotedRealisationsSchema } from "../contract/promotion.ts";
import { MethodGroup } from "./transport.ts";

/** Copies into the client's cache from another of the same server, which `from` names. */
export class PromotionMethods extends MethodGroup {
  /** The first step for a path. Gives nothing if the cache has no need of it. */
  async copyNar(from: string, hash: string): Promise<string | undefined> {
    const path = this.http.cachePath("promotions", hash, "nar");
    const { file } = await this.http.json<z.infer<typeof PromotedNarSchema>>("PUT", path, {
      json: { from },
    });
    return file ?? undefined;
  }

  /** The second, once the path's references are there. */
  publish(from: string, hash: string, file: string): Promise<void> {
    return this.http.perform("PUT", this.http.cachePath("promotions", hash), {
      json: { from, file },
    });
  }

  async copyRealisations(
    from: string,
    outputs: readonly string[],
  ): Promise<{ copied: number; refused: number }> {
    const path = this.http.cachePath("promotions", "realisations");
    const counts = { copied: 0, refused: 0 };
    let after: string | undefined;
    do {
      const page: z.infer<typeof PromotedRealisationsSchema> = await this.http.json("PUT", path, {
        json: { from, outputs, after },
      });
      counts.copied += page.copied;
      counts.refused += page.refused;
      after = page.next ?? undefined;
    } while (after !== undefined);
    return counts;
  }
}

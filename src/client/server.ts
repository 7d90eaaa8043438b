import type { z } from "zod";
import type { PackageSizesSchema } from "../contract/queries.ts";
import type {
  CacheSchema,
  CachesSchema,
  Checkup,
  StatsSchema,
  StatusSchema,
} from "../contract/status.ts";
import type { Usage } from "../contract/usage.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type Status = z.infer<typeof StatusSchema>;
export type Stats = z.infer<typeof StatsSchema>;
export type CacheDescription = z.infer<typeof CacheSchema>;
export type CacheList = z.infer<typeof CachesSchema>;
type PackagePage = z.infer<typeof PackageSizesSchema>;
export type PackageSize = PackagePage["packages"][number];
export type { Checkup, Usage };

/** The deployment, as far as the caller may see it. */
export class ServerMethods extends MethodGroup {
  status(): Promise<Status> {
    return this.http.json("GET", apiPath("status"));
  }

  /** What needs a person. A refused push counts for `seconds`, which is a day by default. */
  checkup(seconds?: number): Promise<Checkup> {
    return this.http.json("GET", apiPath("checkup"), { query: { since: seconds } });
  }

  stats(): Promise<Stats> {
    return this.http.json("GET", apiPath("stats"));
  }

  caches(): Promise<CacheList> {
    return this.http.json("GET", apiPath("caches"));
  }

  /** The client's own cache. */
  cache(): Promise<CacheDescription> {
    return this.http.json("GET", this.http.cachePath());
  }

  /** What the paths of the client's own cache take, largest first. */
  async packages(): Promise<PackageSize[]> {
    const sums = new Map<string, PackageSize>();
    for await (const page of this.http.pages<PackagePage>(this.http.cachePath("packages"))) {
      for (const size of page.packages) {
        for (const field of ["paths", "narBytes", "compressedBytes"] as const)
          size[field] += sums.get(size.name)?.[field] ?? 0;
        sums.set(size.name, size);
      }
    }
    return [...sums.values()].sort((a, b) => b.compressedBytes - a.compressedBytes);
  }

  /** The traffic of the client's own cache in the last 30 days. */
  usage(): Promise<Usage> {
    return this.http.json("GET", this.http.cachePath("usage"));
  }
}

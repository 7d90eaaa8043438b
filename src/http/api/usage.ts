import { z } from "zod";
import { PackageSizesSchema } from "../../contract/queries.ts";
import { UsageSchema } from "../../contract/usage.ts";
import { PathHashSchema } from "../../contract/values.ts";
import { sizesByPackage } from "../../store/queries/sizes.ts";
import { readUsage } from "../../store/status/usage.ts";
import { type Route, route } from "../route.ts";

export const USAGE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/usage",
    access: "read",
    summary: "Hits, misses and bytes served in the last 30 days. The figures are approximate",
    result: UsageSchema,
    handle: ({ cache }) => readUsage(cache),
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/packages",
    access: "read",
    summary: "What the cache's paths take, by package",
    query: z.object({ after: PathHashSchema.optional() }),
    result: PackageSizesSchema,
    handle: ({ cache, query }) => sizesByPackage(cache, query.after),
  }),
];

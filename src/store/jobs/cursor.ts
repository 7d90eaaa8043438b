import { z } from "zod";
import { CacheIdSchema } from "../../contract/values.ts";

/** A place in a walk over the caches: the cache, and the last name that is done with there. */
export const CursorSchema = z.object({ cache: CacheIdSchema, after: z.string().optional() });

export type Cursor = z.infer<typeof CursorSchema>;

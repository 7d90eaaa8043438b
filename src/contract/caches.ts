import { z } from "zod";
import { SecretKey } from "../nix/keys.ts";
import { Timestamp } from "./fields.ts";
import { CacheSchema } from "./status.ts";
import { textual } from "./values.ts";

/** A `[caches.<name>]` table as it was written. The configuration's own schema checks it. */
export const CacheTableSchema = z
  .record(z.string(), z.unknown())
  .describe("The keys of a [caches.<name>] table in the configuration");

export type WrittenTable = z.infer<typeof CacheTableSchema>;

const SecretKeySchema = textual(SecretKey.parse);

export const NewCacheSchema = z.strictObject({
  name: z.string(),
  settings: CacheTableSchema.default(() => ({})),
  secretKey: SecretKeySchema.optional().describe("To keep the key of a cache that is moved in"),
});

export const CacheChangeSchema = CacheTableSchema.describe(
  "A JSON merge patch of the settings: null removes a key, and a list replaces the whole list",
);

/** What `admin` sees of a cache. */
export const CacheDetailSchema = CacheSchema.extend({
  createdAt: Timestamp.nullable().describe("Null for a cache from the configuration"),
  settings: z
    .looseObject({
      private: z.boolean().optional(),
      priority: z.int().optional(),
      inherit: z.string().optional(),
      protected: z.boolean().optional(),
      expires_at: z.string().optional(),
      max_path_size: z.string().optional(),
      deny: z.array(z.string()).optional(),
      quota: z.string().optional(),
      retention: z
        .object({ max_idle: z.string().optional(), max_size: z.string().optional() })
        .optional(),
      upstreams: z
        .array(
          z.looseObject({
            url: z.string(),
            public_keys: z.array(z.string()),
            mode: z.string().optional(),
          }),
        )
        .optional(),
    })
    .describe("As they were written, without the defaults"),
  warnings: z.array(z.string()).describe("Settings that look wrong, or cannot be used just now"),
});

export type CacheDetail = z.infer<typeof CacheDetailSchema>;

export const RotationSchema = z.strictObject({
  secretKey: SecretKeySchema.optional().describe("By default the server makes one"),
});

export const ResealedSchema = z.object({
  resealed: z
    .array(z.string())
    .describe("The caches whose keys no longer need the outgoing master key"),
  lost: z.array(z.string()).describe("Those whose keys neither master key opens"),
});

export const CacheRestorationSchema = z.strictObject({
  id: z.string().optional().describe("As the audit log has it. By default the last one destroyed"),
});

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

const IfId = z
  .string()
  .describe("Refuse unless the cache has this id, and so is the one that was seen");

const SeenSchema = z.strictObject({
  id: IfId.optional(),
  settings: CacheTableSchema.optional().describe(
    "Refuse if a key that is to change no longer has the value that it has here",
  ),
});

/** A cache as someone saw it, before they decided what to change. */
export type Seen = z.infer<typeof SeenSchema>;

export const CacheChangeSchema = z
  .looseObject({ if: SeenSchema.optional() })
  .describe(
    "A JSON merge patch of the settings: null removes a key, and a list replaces the whole list",
  );

export const DestructionQuery = z.object({ ifId: IfId.optional() });

export const KeyChangeQuery = z.object({
  ifKey: z.string().optional().describe("Refuse unless this is the cache's newest public key"),
});

/** What `admin` sees of a cache. */
export const CacheDetailSchema = CacheSchema.extend({
  id: z.string().describe("A later cache of the same name has another"),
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

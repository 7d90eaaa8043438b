import { z } from "zod";
import type { Node } from "../castore/node.ts";
import { toText } from "../codec/bytes.ts";
import { Flag, OffsetQuery, PageQuery, Timestamp } from "./fields.ts";
import { Count } from "./values.ts";

const Digest = z.string().describe("BLAKE3, in hex");
const Next = z.string().nullable().describe("Pass this as `after` for the next page");
const StoredSize = Count.describe("Compressed, before deduplication");

export const NodeSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("directory"), digest: Digest, size: Count }),
  z.object({ type: z.literal("file"), digest: Digest, size: Count, executable: z.boolean() }),
  z.object({ type: z.literal("symlink"), target: z.string() }),
]);

export function describeNode(node: Node): z.infer<typeof NodeSchema> {
  return node.type === "symlink" ? { type: node.type, target: toText(node.target) } : node;
}

export const PathSummarySchema = z.object({
  path: z.string().describe("The absolute store path"),
  hash: z.string(),
  state: z.string().describe("pending, ingested or unchunked"),
  narHash: z.string(),
  narSize: Count,
  storedSize: StoredSize,
  pushedAt: Timestamp,
});

/** By name and then version, by the time of the push, or by NAR size. */
export const ORDERS = ["name", "newest", "oldest", "largest", "smallest"] as const;

export type Order = (typeof ORDERS)[number];

const SortScopeSchema = z
  .enum(["all", "part", "ranking"])
  .describe(
    "With sort, what the order holds across: all paths, one part of a large cache, " +
      "or the leading paths as the last collection ranked them",
  );

export type SortScope = z.infer<typeof SortScopeSchema>;

export const PathListSchema = z.object({
  paths: z.array(PathSummarySchema),
  next: Next,
  scope: SortScopeSchema.optional(),
});

export const PathSchema = PathSummarySchema.extend({
  references: z.array(z.string()),
  deriver: z.string().nullable(),
  signatures: z.array(z.string()),
  ca: z.string().nullable(),
  system: z.string().nullable(),
  url: z.string().describe("Of the NAR, relative to the cache"),
  compression: z.string(),
  form: z
    .enum(["whole", "delta"])
    .nullable()
    .describe("How it is stored; null unless it is ingested"),
  ownSize: Count.nullable().describe("What it adds to the bucket now"),
  sharedSize: Count.nullable().describe(
    "How much of storedSize other paths spare it; null unless the caller can read every cache",
  ),
  leansOn: z
    .string()
    .nullable()
    .describe("The path that it is a delta against, or has the same NAR as"),
  root: NodeSchema.nullable().describe("Null if the NAR is large and has not been ingested"),
});

export const ClosureSchema = z.object({
  paths: z.array(z.string()).describe("Each before all that it refers to"),
  missing: z.array(z.string()).describe("Referred to, and not in this cache"),
  narSize: Count,
  storedSize: StoredSize,
});

export const ChainSchema = z.object({
  chain: z.array(z.string()).describe("Each refers to the next. Empty if there is no dependency"),
});

export const DifferenceListSchema = z.object({
  differences: z.array(
    z.object({
      subpath: z.string(),
      change: z.enum(["added", "removed", "changed"]),
      before: NodeSchema.nullable(),
      after: NodeSchema.nullable(),
    }),
  ),
  next: Next,
});

const NameSchema = z.object({
  name: z.string().describe("Bytes that are not UTF-8 show as U+FFFD"),
  encodedName: z.string().describe("The exact name, as a segment of a URL"),
});

export const ListingSchema = NodeSchema.and(
  z.object({
    subpath: z.string().describe("With symlinks resolved"),
    entries: z.array(NameSchema.and(NodeSchema)).describe("Empty unless this is a directory"),
    next: Next,
  }),
);

export const SearchQuery = PageQuery.extend({
  // A place in the order by name holds a name, and three hashes.
  after: z.string().max(512).optional(),
  q: z
    .string()
    .max(4096)
    .default("")
    .describe("Words of a name, or the start of a hash or of a store path"),
  sort: z
    .enum(ORDERS)
    .optional()
    .describe("By name and version, by the time of the push, or by NAR size. Without it, by hash"),
});

export const FileQuery = OffsetQuery.extend({
  stat: Flag.describe("Describe a file or symlink as JSON, in place of sending or following it"),
});

export const PackageSizesSchema = z.object({
  packages: z.array(
    z.object({
      name: z.string().describe("Without its version"),
      paths: Count,
      narBytes: Count,
      compressedBytes: Count.describe("What `quota` and `max_size` count"),
    }),
  ),
  next: z.string().nullable().describe("Add up the pages: a package may be on several"),
});

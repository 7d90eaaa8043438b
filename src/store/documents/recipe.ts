import { z } from "zod";
import type { Versioned } from "../../bucket/table.ts";
import {
  CompressionSchema,
  Count,
  HashSchema,
  NarNameSchema,
  NodeSchema,
  PathHashSchema,
  Time,
} from "../../contract/values.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Storage } from "./storage.ts";
import { fileSizeOf, looseSizeOf, packsOf, StorageFieldsSchema, storageFrom } from "./storage.ts";

/** What a recipe read before it was repacked. Downloads that began by then are reading it still. */
const FormerSchema = z.object({
  since: Time,
  packs: z.array(z.string()),
  base: NarNameSchema.optional(),
  wasLoose: z.boolean().optional(),
  /** The file that was served, if it was the start of one pack. */
  file: z.object({ name: NarNameSchema, pack: z.string(), size: Count }).optional(),
});

/** What a recipe is, however it is stored. */
const IdentitySchema = z.object({
  kind: z.literal("recipe"),
  narHash: HashSchema,
  narSize: Count,
  root: NodeSchema,
  profile: z
    .object({ sketch: z.array(Count).readonly(), machine: z.string().optional() })
    .optional(),
  /** The pieces of its largest files. */
  largeFiles: z.array(z.object({ first: Count, count: Count })).optional(),
  /** What its rows in the index take. Format 2 did not count them. */
  indexSize: Count.optional(),
  former: z.array(FormerSchema).optional(),
  /** No path has it and no URL leads to it, but others may lean on it. */
  withdrawn: z.enum(["expired", "deleted"]).optional(),
  /** The path that wrote it. Others may have the same content. */
  writtenFor: PathHashSchema,
  writtenAt: Time,
  damaged: z.boolean().optional(),
});

/** Another name for a recipe's NAR: one that it was uploaded under, or is or was served under. */
const AliasSchema = z.object({
  kind: z.literal("alias"),
  narHash: HashSchema,
  recipe: NarNameSchema,
  compression: CompressionSchema,
  /** The key of the original bytes, for as long as they are kept. */
  upload: z.string().optional(),
});

/** A NAR as pieces. Its key is the name of its first file, however it is repacked later. */
export interface Recipe extends z.infer<typeof IdentitySchema> {
  readonly storage: Storage;
}

export type Former = z.infer<typeof FormerSchema>;
export type Alias = z.infer<typeof AliasSchema>;
export type NarEntry = Recipe | Alias;

/** In the JSON, a recipe's identity and its storage lie side by side. */
export const NarEntrySchema = z.codec(
  z.discriminatedUnion("kind", [IdentitySchema.extend(StorageFieldsSchema.shape), AliasSchema]),
  z.custom<NarEntry>(),
  {
    decode: (entry) =>
      entry.kind === "alias"
        ? entry
        : {
            ...fieldsOf(IdentitySchema, entry),
            storage: storageFrom(fieldsOf(StorageFieldsSchema, entry)),
          },
    encode: (entry) => (entry.kind === "alias" ? entry : { ...entry, ...entry.storage }),
  },
);

function fieldsOf<Schema extends z.ZodObject>(
  { shape }: Schema,
  all: z.infer<Schema>,
): z.infer<Schema> {
  return Object.fromEntries(
    Object.entries(all).filter(([name]) => name in shape),
  ) as z.infer<Schema>;
}

/** Another storage for a recipe, with what writing it has shown of the NAR. */
export type Rewriting = Pick<Recipe, "storage" | "profile" | "largeFiles" | "indexSize">;

/** A recipe as it was read. */
export interface NamedRecipe {
  readonly name: NarName;
  readonly recipe: Recipe;
  readonly etag: string;
  /** Of its object. */
  readonly size: number;
}

/** Nothing for an alias, or an entry that is missing or cannot be read. */
export function asRecipe(
  name: NarName,
  stored: Versioned<NarEntry | undefined> | undefined,
): NamedRecipe | undefined {
  return stored?.value?.kind === "recipe"
    ? { name, recipe: stored.value, etag: stored.etag, size: stored.size }
    : undefined;
}

/** The zstd file that the recipe yields. */
export function fileOf({ name, recipe: { storage } }: Pick<NamedRecipe, "name" | "recipe">): {
  name: NarName;
  compression: "zstd";
  size: number;
} {
  return { name: storage.file ?? name, compression: "zstd", size: fileSizeOf(storage) };
}

/** Its own object, and its own pack or its loose chunks. */
export function ownSizeOf({ recipe: { storage }, size }: NamedRecipe): number {
  const { pack = "", packSizes } = packsOf(storage);
  return size + looseSizeOf(storage) + (packSizes?.[pack] ?? 0);
}

/** Those that were left after the cutoff of a collection, or by that very collection. */
export function stillRead(former: readonly Former[] | undefined, cutoff: number): Former[] {
  return former?.filter(({ since }) => since >= cutoff) ?? [];
}

import { z } from "zod";
import { EMPTY } from "../../codec/bytes.ts";
import { DAY } from "../../codec/clock.ts";
import { AuthorSchema } from "../../contract/audit.ts";
import { MAX_PUSH_SOURCES } from "../../contract/limits.ts";
import {
  CompressionSchema,
  Count,
  HashSchema,
  NarNameSchema,
  NodeSchema,
  PathInfoSchema,
  Time,
} from "../../contract/values.ts";
import type { Hash } from "../../nix/hash.ts";
import { equalHashes, hashOf } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import { type PathHash, parseStorePath } from "../../nix/store-path.ts";

/** Nix remembers a narinfo, with its URL, for 30 days. */
export const CLIENT_MEMORY = 31 * DAY;

const NarFileSchema = z.object({
  name: NarNameSchema,
  compression: CompressionSchema,
  size: Count,
});

/** The reason of a removal that someone asked for. */
export const DELETED = "deleted";

const IngestedSchema = z.object({
  state: z.literal("ingested"),
  recipe: NarNameSchema,
  root: NodeSchema,
  /** Compressed, as one whole pack. */
  storedSize: Count,
  /** What its recipe, pack and index rows took when it was ingested. */
  bucketSize: Count.optional(),
});

const StatusSchema = z.discriminatedUnion("state", [
  /** Served as uploaded, and awaiting ingestion. */
  z.object({ state: z.literal("pending") }),
  IngestedSchema,
  z.object({
    state: z.enum([
      // Served as uploaded, and beyond what ingestion can do.
      "unchunked",
      // These answer as missing, and the next push replaces them.
      "rejected",
      "damaged",
      "removed",
    ]),
    reason: z.string(),
    since: Time,
    /** What a damaged or removed path was, and is again once it is healed or restored. */
    was: IngestedSchema.optional(),
  }),
]);

const PushSchema = z.object({ at: Time, by: AuthorSchema.optional(), narHash: HashSchema });

/** The first is always among them. */
const MAX_EARLIER_PUSHES = 4;

export const PathRecordSchema = z.object({
  info: PathInfoSchema,
  /** The public keys whose signatures the server added, with a space between them. */
  signedBy: z.string().optional(),
  /** Identifies the push that made this record. */
  claim: z.string(),
  pushedAt: Time,
  pushedBy: AuthorSchema.optional(),
  /** The pushes whose records this one has replaced, oldest first. */
  earlierPushes: z.array(PushSchema).optional(),
  /** The NARs that this path may not be pushed with. A record with any is never collected. */
  banned: z.array(HashSchema).optional(),
  usedAt: Time.optional(),
  /** The file that the narinfo names. */
  file: NarFileSchema,
  /** The staged file, if the push brought one. Its key may be gone once the path is ingested. */
  upload: NarFileSchema.extend({ key: z.string() }).optional(),
  /** Files that later pushes of the same content brought. Their senders remember those URLs. */
  laterUploads: z.array(NarFileSchema.omit({ size: true })).optional(),
  /** Any other staged files that brought its bytes, such as its differences. They go when it is deleted. */
  sources: z.array(NarNameSchema).optional(),
  status: StatusSchema,
  /** Whether it is unchunked because of how it was compressed, so that another upload would do. */
  isUndecodable: z.boolean().optional(),
  /** The damaged recipe of this NAR, which ingestion must replace since others may lean on it. */
  heals: NarNameSchema.optional(),
  /** How many times the queue has given up on ingesting it, if that is why it is unchunked. */
  abandoned: Count.optional(),
  /** Its flag, the first of the two steps of removal. `mark` tells whose. The path is still served. */
  expiring: z.object({ mark: z.string(), since: Time }).optional(),
});

export type PathRecord = z.infer<typeof PathRecordSchema>;
export type PathStatus = PathRecord["status"];

/** What ingestion made of a path, even if that has been damaged since. */
export function ingestionOf({ status }: PathRecord): z.infer<typeof IngestedSchema> | undefined {
  return status.state === "ingested" ? status : status.state === "damaged" ? status.was : undefined;
}

/** The pushes that made a path's records, oldest first. */
export function pushesOf(record: PathRecord): z.infer<typeof PushSchema>[] {
  const { earlierPushes = [], pushedAt, pushedBy, info } = record;
  return [...earlierPushes, { at: pushedAt, by: pushedBy, narHash: info.narHash }];
}

/** What a record hands on to the one that replaces it. */
export function legacyOf(record: PathRecord): Pick<PathRecord, "earlierPushes" | "banned"> {
  const earlierPushes = pushesOf(record);
  if (earlierPushes.length > MAX_EARLIER_PUSHES) earlierPushes.splice(1, 1);
  return { earlierPushes, banned: record.banned };
}

export function isBanned(record: PathRecord | undefined, narHash: Hash): boolean {
  return record?.banned?.some((each) => equalHashes(each, narHash)) ?? false;
}

/** The recipe that a removed path could be restored from. */
export function formerRecipeOf({ status }: PathRecord): NarName | undefined {
  return status.state === "removed" ? status.was?.recipe : undefined;
}

/** Every name under which the cache may hold or serve a path's bytes. */
export function filesOf(record: PathRecord): NarName[] {
  const { file, upload, laterUploads = [], sources = [] } = record;
  const named = [file, upload ?? [], laterUploads].flat().map(({ name }) => name);
  return [...new Set([...sources, ...named, ingestionOf(record)?.recipe ?? []].flat())];
}

/** Twice what one push can bring. Beyond that, a file waits out its grace period. */
const MAX_SOURCES = 2 * MAX_PUSH_SOURCES;

/** The record itself, if it knows of all these files. */
export function withSources(record: PathRecord, files: readonly NarName[]): PathRecord {
  const known = filesOf(record);
  const added = new Set(files.filter((name) => !known.includes(name)));
  if (added.size === 0) return record;
  return { ...record, sources: [...(record.sources ?? []), ...added].slice(-MAX_SOURCES) };
}

const UNREADABLE = "its record cannot be read";

/** Stands for a record that cannot be read, so that its path can be reported, deleted and expire. */
export function standInRecord(hash: PathHash, since: number): PathRecord {
  const narHash = hashOf(EMPTY);
  const path = parseStorePath(`${hash}-unreadable`);
  return {
    info: { path, narHash, narSize: 0, references: [], signatures: [] },
    claim: "",
    pushedAt: since,
    file: { name: makeNarName(narHash, "none"), compression: "none", size: 0 },
    status: { state: "damaged", reason: UNREADABLE, since },
  };
}

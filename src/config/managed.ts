import type { z } from "zod";
import { KiB } from "../codec/bytes.ts";
import { encodeJson, validate } from "../codec/json.ts";
import type { WrittenTable } from "../contract/caches.ts";
import { hasCode, invalid, NarthexError } from "../errors.ts";
import type { Registration } from "../store/caches/registry.ts";
import { nameIn } from "../store/documents/cache-ids.ts";
import { type CacheConfig, plainSettings } from "./cache.ts";
import { type Config, readSecret, UPSTREAM_SECRET_PREFIX } from "./config.ts";
import { CacheSchema } from "./schema.ts";
import { assembleUpstream } from "./upstreams.ts";

// The settings of a managed cache: one that was made at run time, and is listed in the bucket.

const MAX_TABLE_BYTES = 8 * KiB;

/** A secret may be deleted after the settings were accepted, and that costs only its upstream. */
export function assembleManaged(
  { id, createdAt, table: written }: Registration,
  config: Config,
): CacheConfig {
  const table = validate(CacheSchema, written, "the settings");
  const warnings: string[] = [];
  const upstreams = table.upstreams.flatMap((upstream, index) => {
    try {
      return assembleUpstream(upstream, table.private, (name) => upstreamSecret(config, name));
    } catch (error) {
      if (!hasCode(error, "invalid")) throw error;
      warnings.push(`upstreams.${index}: ${error.message}`);
      return [];
    }
  });
  const signingKey = config.rootKey?.derive(id);
  const identity = { id, name: nameIn(id), createdAt };
  return { ...plainSettings(table), ...identity, written, signingKey, upstreams, warnings };
}

/** Throws unless these settings may be stored. */
export function checkManaged(registration: Registration, config: Config): void {
  const { table } = registration;
  if (encodeJson(table).length > MAX_TABLE_BYTES)
    throw new NarthexError("too-large", `a cache's settings have at most ${MAX_TABLE_BYTES} bytes`);
  if ("signing_key_secret" in table)
    throw invalid("the settings: signing_key_secret: this cache has a key of its own");
  const [fault] = assembleManaged(registration, config).warnings ?? [];
  if (fault) throw invalid(`the settings: ${fault}`);
}

export function checkChange(before: Registration, after: Registration, config: Config): void {
  checkManaged(after, config);
  const storeDirOf = ({ table }: Registration): unknown =>
    CacheSchema.shape.store_dir.safeParse(table.store_dir).data;
  if (storeDirOf(before) !== storeDirOf(after))
    throw invalid("store_dir is part of every path, and cannot change; make another cache");
}

/** Otherwise `admin` could have any of the Worker's secrets sent to a server of their choice. */
function upstreamSecret({ upstreamSecrets }: Config, name: string): string {
  if (name.startsWith(UPSTREAM_SECRET_PREFIX)) return readSecret(upstreamSecrets, name);
  throw invalid(`give the name of a secret that begins with ${UPSTREAM_SECRET_PREFIX}`);
}

/** RFC 7386, except that `retention` goes with its last key. */
export function patched(table: WrittenTable, patch: WrittenTable): WrittenTable {
  const { retention: change } = patch;
  if (!isTable(change)) return merged(table, patch, CacheSchema);
  const before = isTable(table.retention) ? table.retention : {};
  const retention = merged(before, change, CacheSchema.shape.retention.unwrap());
  const isEmpty = Object.keys(retention).length === 0;
  return merged(table, { ...patch, retention: isEmpty ? null : retention }, CacheSchema);
}

/** A null for a key that means nothing stays, for the schema to refuse as the slip that it is. */
function merged(table: WrittenTable, patch: WrittenTable, { shape }: z.ZodObject): WrittenTable {
  const isRemoved = ([key, value]: [string, unknown]): boolean =>
    value === null && (Object.hasOwn(shape, key) || Object.hasOwn(table, key));
  return Object.fromEntries(
    Object.entries({ ...table, ...patch }).filter((each) => !isRemoved(each)),
  );
}

function isTable(value: unknown): value is WrittenTable {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

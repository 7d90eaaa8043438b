import { isDeepStrictEqual } from "node:util";
import type { z } from "zod";
import { KiB } from "../codec/bytes.ts";
import { encodeJson, validate } from "../codec/json.ts";
import type { Seen, WrittenTable } from "../contract/caches.ts";
import type { CacheName } from "../contract/values.ts";
import { conflict, damaged, hasCode, invalid, NarthexError } from "../errors.ts";
import type { Registration } from "../store/caches/registry.ts";
import { nameIn } from "../store/documents/cache-ids.ts";
import { type CacheConfig, plainSettings } from "./cache.ts";
import { type Config, mastersOf, readSecret, UPSTREAM_SECRET_PREFIX } from "./config.ts";
import { obstacleToInheriting, withParent } from "./inheritance.ts";
import { openKeys } from "./keys.ts";
import { CacheSchema, ManagedCacheSchema } from "./schema.ts";
import { assembleUpstream } from "./upstreams.ts";

// The settings of a managed cache: one that was made at run time, and is listed in the bucket.

const MAX_TABLE_BYTES = 8 * KiB;

const KEY_WARNINGS = {
  current: [],
  outgoing: [
    "its key depends on the outgoing master key; run narthex key reseal before you drop that",
  ],
  lost: [
    "its key has changed, because it was sealed with a master key that is gone; add that to " +
      "NARTHEX_SIGNING_KEY after the new one, or accept a new key with narthex key rotate",
  ],
};

/** A cache whose settings cannot be understood stands as its error, and harms no other. */
export type ManagedCaches = ReadonlyMap<CacheName, CacheConfig | NarthexError>;

export function assembleAll(registrations: readonly Registration[], config: Config): ManagedCaches {
  const assembled = registrations.map((each) => [nameIn(each.id), orError(each, config)] as const);
  const all = besideConfigured(new Map(assembled), config);
  return new Map(
    assembled.map(([name, cache]) => [
      name,
      cache instanceof NarthexError ? cache : withParent(cache, all),
    ]),
  );
}

/** Every cache that can be opened. `main` comes first, and a configured cache wins a clash of names. */
export function besideConfigured(managed: ManagedCaches, { caches }: Config): CacheConfig[] {
  const others = [...managed.values()]
    .flatMap((cache) => (cache instanceof NarthexError ? [] : cache))
    .filter(({ name }) => !caches.some((each) => each.name === name));
  return [...caches, ...others.sort((a, b) => (a.name < b.name ? -1 : 1))];
}

function orError(registration: Registration, config: Config): CacheConfig | NarthexError {
  try {
    const { master, ...keys } = openKeys(registration, mastersOf(config));
    const cache = assemble(registration, config);
    return { ...cache, ...keys, warnings: [...(cache.warnings ?? []), ...KEY_WARNINGS[master]] };
  } catch (error) {
    if (!hasCode(error, "invalid")) throw error;
    return damaged(`the cache ${nameIn(registration.id)} cannot be opened: ${error.message}`);
  }
}

/** A secret may be deleted after the settings were accepted, and that costs only its upstream. */
function assemble(
  { id, createdAt, table: written, parent }: Registration,
  config: Config,
): CacheConfig {
  const table = validate(ManagedCacheSchema, written, "the settings");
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
  const identity = { id, name: nameIn(id), createdAt, parentId: parent };
  const lifetime = { isProtected: table.protected, expiresAt: table.expires_at };
  return { ...plainSettings(table), ...identity, ...lifetime, written, upstreams, warnings };
}

/** Throws unless these settings may be stored. */
export function checkManaged(registration: Registration, config: Config): void {
  const { table } = registration;
  if (encodeJson(table).length > MAX_TABLE_BYTES)
    throw new NarthexError("too-large", `a cache's settings have at most ${MAX_TABLE_BYTES} bytes`);
  if ("signing_key_secret" in table)
    throw invalid("the settings: signing_key_secret: this cache has a key of its own");
  const [fault] = assemble(registration, config).warnings ?? [];
  if (fault) throw invalid(`the settings: ${fault}`);
}

/** Throws if a change would keep some cache from inheriting, which may be any cache. */
export function checkInheritance(
  before: readonly Registration[],
  after: readonly Registration[],
  config: Config,
): void {
  const [earlier = [], later = []] = [before, after].map((registrations) => {
    const all = besideConfigured(assembleAll(registrations, config), config);
    return all.flatMap((cache) => obstacleToInheriting(cache, all) ?? []);
  });
  const obstacle = later.find((each) => !earlier.includes(each));
  if (obstacle) throw conflict(obstacle);
}

export function checkChange(before: Registration, after: Registration, config: Config): void {
  checkManaged(after, config);
  const storeDirOf = ({ table }: Registration): unknown =>
    CacheSchema.shape.store_dir.safeParse(table.store_dir).data;
  if (storeDirOf(before) !== storeDirOf(after))
    throw invalid("store_dir is part of every path, and cannot change; make another cache");
}

/** Throws if the cache is not the one that was seen, or `after` would overwrite what was not. */
export function checkSeen(seen: Seen, { id, table }: Registration, after = table): void {
  if ((seen.id ?? id) !== id)
    throw conflict(
      `the cache ${nameIn(id)} has since been destroyed and made again, so nothing was changed`,
    );
  const overwritten = keysChanged(seen.settings ?? table, table).filter((key) =>
    keysChanged(table, after).includes(key),
  );
  if (overwritten.length > 0)
    throw conflict(
      `someone has since changed ${overwritten.join(" and ")}, so nothing was changed`,
    );
}

function keysChanged(before: WrittenTable, after: WrittenTable): string[] {
  return Object.keys({ ...before, ...after }).filter(
    (key) => !isDeepStrictEqual(before[key], after[key]),
  );
}

/** Otherwise `admin` could have any of the Worker's secrets sent to a server of their choice. */
function upstreamSecret({ upstreamSecrets }: Config, name: string): string {
  if (name.startsWith(UPSTREAM_SECRET_PREFIX)) return readSecret(upstreamSecrets, name);
  throw invalid(`give the name of a secret that begins with ${UPSTREAM_SECRET_PREFIX}`);
}

/** RFC 7386, except that `retention` goes with its last key. */
export function patched(table: WrittenTable, patch: WrittenTable): WrittenTable {
  const { retention: change } = patch;
  if (!isTable(change)) return merged(table, patch, ManagedCacheSchema);
  const before = isTable(table.retention) ? table.retention : {};
  const retention = merged(before, change, CacheSchema.shape.retention.unwrap());
  const isEmpty = Object.keys(retention).length === 0;
  return merged(table, { ...patch, retention: isEmpty ? null : retention }, ManagedCacheSchema);
}

/** A line for each setting that differs. */
export function changesBetween(before: WrittenTable, after: WrittenTable): string[] {
  return keysChanged(before, after).map((key) => {
    const [was, is] = [before, after].map((table) => JSON.stringify(table[key]) ?? "unset");
    return `${key}: ${was} -> ${is}`;
  });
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

/** Each upstream that is sent a secret, with that secret's name. */
export function credentialedUpstreams({ upstreams }: WrittenTable): string[] {
  return CacheSchema.shape.upstreams
    .parse(upstreams)
    .flatMap(({ url, password_secret, token_secret }) => {
      const secret = password_secret ?? token_secret;
      return secret ? `${url} ${secret}` : [];
    });
}

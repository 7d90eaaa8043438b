import type { CertificateRule } from "../auth/certificates.ts";
import type { OidcIssuer } from "../auth/oidc.ts";
import { TokenKeys } from "../auth/tokens.ts";
import type { S3Options } from "../bucket/s3.ts";
import { LAYOUTS } from "../castore/layout.ts";
import { validate } from "../codec/json.ts";
import type { WrittenTable } from "../contract/caches.ts";
import { invalid, NarthexError } from "../errors.ts";
import type { SecretKey } from "../nix/keys.ts";
import type { Composition } from "../store/composition/composition.ts";
import { configuredId } from "../store/documents/cache-ids.ts";
import { PACKING, type StoreSettings } from "../store/settings.ts";
import { type CacheConfig, plainSettings } from "./cache.ts";
import { compose, type ServiceTypes } from "./composition.ts";
import { obstacleToInheriting, withParent } from "./inheritance.ts";
import type { Keys } from "./keys.ts";
import { parseKeys } from "./keys.ts";
import { type CacheTable, type ConfigFile, ConfigSchema, parseCacheName } from "./schema.ts";
import { BUILT_IN_TYPES } from "./service-types.ts";
import { parseToml } from "./toml.ts";
import { assembleUpstream } from "./upstreams.ts";

export const TOKEN_SECRET = "NARTHEX_TOKEN_SECRET";
export const SIGNING_KEY = "NARTHEX_SIGNING_KEY";
export const UPSTREAM_SECRET_PREFIX = "NARTHEX_UPSTREAM_";

/** The Worker's secrets, by name. */
export type Secrets = Readonly<Record<string, string | undefined>>;

export interface Config extends StoreSettings {
  /** `main` comes first. `CacheDirectory` knows those that were made at run time too. */
  readonly caches: readonly CacheConfig[];
  /** The master key, which seals the keys of caches that are made at run time. */
  readonly rootKey: SecretKey | undefined;
  /** The master key that it is replacing. */
  readonly outgoingRootKey: SecretKey | undefined;
  /** The only secrets that such a cache may name. */
  readonly upstreamSecrets: Secrets;
  readonly prefix: string;
  readonly s3?: S3Options | undefined;
  readonly accessLog: boolean;
  readonly tokens: TokenKeys;
  readonly oidc: readonly OidcIssuer[];
  readonly certificates: readonly CertificateRule[];
  readonly composition: Composition;
}

/** Checks the settings, as a table or as TOML text. An error names the key and the cure. */
export function loadConfig(
  settings: unknown,
  secrets: Secrets,
  serviceTypes: ServiceTypes = {},
): Config {
  const given = typeof settings === "string" ? parseToml(settings, "NARTHEX") : (settings ?? {});
  try {
    const file = validate(ConfigSchema, given, "configuration");
    const written = (given as { caches?: Record<string, WrittenTable> }).caches ?? {};
    const config = assemble(file, written, secrets);
    const setup = { own: config, secret: (name: string) => readSecret(secrets, name) };
    return { ...config, composition: compose(file, { ...BUILT_IN_TYPES, ...serviceTypes }, setup) };
  } catch (cause) {
    throw cause instanceof NarthexError
      ? new NarthexError("misconfigured", cause.message, { cause })
      : cause;
  }
}

function assemble(
  file: ConfigFile,
  written: Record<string, WrittenTable>,
  secrets: Secrets,
): Omit<Config, "composition"> {
  const { s3 } = file;
  const masters = keysIn(SIGNING_KEY, secrets[SIGNING_KEY]);
  const caches = Object.entries(file.caches)
    .sort(([a], [b]) => Number(b === "main") - Number(a === "main"))
    .map(([name, cache]) => ({
      ...assembleCache(name, cache, masters, secrets),
      written: written[name] ?? {},
    }));
  for (const cache of caches) {
    const obstacle = obstacleToInheriting(cache, caches);
    if (obstacle) throw invalid(`configuration: caches.${cache.name}.inherit: ${obstacle}`);
  }
  return {
    layout: LAYOUTS[file.layout],
    prefix: file.prefix,
    zstdLevel: file.zstd_level,
    maxIngestBytes: file.max_ingest_size,
    grace: file.collection.grace,
    collectEvery: file.collection.every,
    deltas: file.collection.deltas,
    packing: PACKING,
    accessLog: file.access_log,
    caches: caches.map((cache) => withParent(cache, caches)),
    rootKey: masters.signingKey,
    outgoingRootKey: masters.outgoingKey,
    upstreamSecrets: Object.fromEntries(
      Object.entries(secrets).filter(([name]) => name.startsWith(UPSTREAM_SECRET_PREFIX)),
    ),
    tokens: at(`the secret ${TOKEN_SECRET}`, () => new TokenKeys(secrets[TOKEN_SECRET])),
    oidc: file.oidc,
    certificates: file.client_certificates,
    s3: s3 && {
      bucket: s3.bucket,
      endpoint: s3.endpoint,
      region: s3.region,
      pathStyle: s3.path_style,
      accessKeyId: requireSecret(secrets, "NARTHEX_S3_ACCESS_KEY_ID", "s3"),
      secretAccessKey: requireSecret(secrets, "NARTHEX_S3_SECRET_ACCESS_KEY", "s3"),
    },
  };
}

function assembleCache(
  text: string,
  cache: CacheTable,
  masters: Keys,
  secrets: Secrets,
): Omit<CacheConfig, "written"> {
  const name = at(`caches.${text}`, () => parseCacheName(text));
  const ownKey = cache.signing_key_secret;
  return {
    ...plainSettings(cache),
    id: configuredId(name),
    name,
    ...(ownKey
      ? keysIn(ownKey, requireSecret(secrets, ownKey, `caches.${name}.signing_key_secret`))
      : masters),
    parentId: cache.inherit && configuredId(cache.inherit),
    upstreams: cache.upstreams.map((upstream, index) =>
      at(`caches.${name}.upstreams.${index}`, () =>
        assembleUpstream(upstream, cache.private, (secret) => readOutgoingSecret(secrets, secret)),
      ),
    ),
  };
}

function keysIn(secretName: string, text: string | undefined): Keys {
  return text ? at(`the secret ${secretName}`, () => parseKeys(text)) : {};
}

export function mastersOf({ rootKey, outgoingRootKey }: Config): Keys {
  return { signingKey: rootKey, outgoingKey: outgoingRootKey };
}

export function requireSecret(secrets: Secrets, name: string, neededBy: string): string {
  return at(neededBy, () => readSecret(secrets, name));
}

/** For a secret that is sent to another server. */
function readOutgoingSecret(secrets: Secrets, name: string): string {
  if (name !== TOKEN_SECRET && name !== SIGNING_KEY) return readSecret(secrets, name);
  throw invalid(`${name} is this deployment's own; name a secret that holds the upstream's`);
}

export function readSecret(secrets: Secrets, name: string): string {
  // Someone may have put the secret itself where its name belongs, so that is not repeated.
  if (!/^\w+$/.test(name)) throw invalid("give the name of a secret, not its value");
  const value = secrets[name]?.trim();
  if (value) return value;
  throw invalid(`the secret ${name} is not set; add it with wrangler secret put ${name}`);
}

function at<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw cause instanceof NarthexError
      ? invalid(`configuration: ${place}: ${cause.message}`)
      : cause;
  }
}

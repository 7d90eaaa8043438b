import type { CachePolicy } from "../auth/caller.ts";
import type { CertificateRule } from "../auth/certificates.ts";
import type { OidcIssuer } from "../auth/oidc.ts";
import { TokenKeys } from "../auth/tokens.ts";
import type { S3Options } from "../bucket/s3.ts";
import { LAYOUTS } from "../castore/layout.ts";
import { validate } from "../codec/json.ts";
import { invalid, NarthexError } from "../errors.ts";
import { SecretKey } from "../nix/keys.ts";
import type { Composition } from "../store/composition/composition.ts";
import { type CacheSettings, PACKING, type StoreSettings } from "../store/settings.ts";
import { compose, type ServiceTypes } from "./composition.ts";
import { type CacheTable, type ConfigFile, ConfigSchema, parseCacheName } from "./schema.ts";
import { BUILT_IN_TYPES } from "./service-types.ts";
import { parseToml } from "./toml.ts";
import { assembleUpstream } from "./upstreams.ts";

export const TOKEN_SECRET = "NARTHEX_TOKEN_SECRET";
export const SIGNING_KEY = "NARTHEX_SIGNING_KEY";

/** The Worker's secrets, by name. */
export type Secrets = Readonly<Record<string, string | undefined>>;

export interface CacheConfig extends CacheSettings, CachePolicy {
  readonly priority: number;
  readonly wantMassQuery: boolean;
}

export interface Config extends StoreSettings {
  /** `main` comes first. */
  readonly caches: readonly CacheConfig[];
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
    const config = assemble(file, secrets);
    const setup = { own: config, secret: (name: string) => readSecret(secrets, name) };
    return { ...config, composition: compose(file, { ...BUILT_IN_TYPES, ...serviceTypes }, setup) };
  } catch (cause) {
    throw cause instanceof NarthexError
      ? new NarthexError("misconfigured", cause.message, { cause })
      : cause;
  }
}

function assemble(file: ConfigFile, secrets: Secrets): Omit<Config, "composition"> {
  const { s3 } = file;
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
    caches: Object.entries(file.caches)
      .sort(([a], [b]) => Number(b === "main") - Number(a === "main"))
      .map(([name, cache]) => assembleCache(name, cache, secrets)),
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

function assembleCache(name: string, cache: CacheTable, secrets: Secrets): CacheConfig {
  const secretName = cache.signing_key_secret ?? SIGNING_KEY;
  const key = cache.signing_key_secret
    ? requireSecret(secrets, secretName, `caches.${name}.signing_key_secret`)
    : secrets[secretName];
  return {
    name: at(`caches.${name}`, () => parseCacheName(name)),
    isPrivate: cache.private,
    requiresCertificate: cache.client_certificate === "mandatory",
    priority: cache.priority,
    storeDir: cache.store_dir,
    wantMassQuery: cache.want_mass_query,
    compression: cache.compression,
    signingKey: key ? at(`the secret ${secretName}`, () => SecretKey.parse(key)) : undefined,
    trustedUploaders: cache.trusted_uploader_keys,
    upstreams: cache.upstreams.map((upstream, index) =>
      at(`caches.${name}.upstreams.${index}`, () =>
        assembleUpstream(upstream, cache.private, (secret) => readOutgoingSecret(secrets, secret)),
      ),
    ),
    retention: cache.retention && {
      maxIdle: cache.retention.max_idle,
      maxBytes: cache.retention.max_size,
    },
  };
}

export function requireSecret(secrets: Secrets, name: string, neededBy: string): string {
  return at(neededBy, () => readSecret(secrets, name));
}

/** For a secret that is sent to another server. */
function readOutgoingSecret(secrets: Secrets, name: string): string {
  if (name !== TOKEN_SECRET && name !== SIGNING_KEY) return readSecret(secrets, name);
  throw invalid(`${name} is this deployment's own; name a secret that holds the upstream's`);
}

function readSecret(secrets: Secrets, name: string): string {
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

import { z } from "zod";
import { normaliseFingerprint } from "../auth/certificates.ts";
import { DEFAULT_ZSTD_LEVEL } from "../castore/bucket-castore.ts";
import { MINUTE } from "../codec/clock.ts";
import { parseNamePattern } from "../contract/cache-limits.ts";
import { RuleClaimsSchema } from "../contract/oidc.ts";
import { PermissionSchema } from "../contract/permissions.ts";
import { type CacheName, textual } from "../contract/values.ts";
import { invalid, quote } from "../errors.ts";
import { PublicKey } from "../nix/keys.ts";
import { parseStoreDir } from "../nix/store-path.ts";
import { SERVED_COMPRESSIONS, UPSTREAM_MODES } from "../store/settings.ts";
import { LOOPBACK_HOSTS } from "../store/upstream/transfer.ts";
import { parseDuration, parseSize } from "./units.ts";

/** First path segments that mean something else. */
const RESERVED_NAMES = [
  "api",
  "build-trace-v2",
  "cdn-cgi",
  "debuginfo",
  "log",
  "metrics",
  "nar",
  "nix-cache-info",
  "realisations",
];

const NAME = /^[a-z0-9][a-z0-9_-]{0,62}$/;

export function isCacheName(text: string): text is CacheName {
  return NAME.test(text) && !RESERVED_NAMES.includes(text);
}

export function parseCacheName(text: string): CacheName {
  if (RESERVED_NAMES.includes(text)) {
    throw invalid(`the name ${quote(text)} would collide with the route /${text}; choose another`);
  }
  if (!NAME.test(text)) {
    throw invalid(
      `the name ${quote(text)} must be up to 63 of a-z, 0-9, - and _, and begin with a letter or digit`,
    );
  }
  return text as CacheName;
}

/** A table that refuses unknown keys, and says which it knows. */
export function table<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys"
        ? `unknown key ${issue.keys.map(quote).join(", ")}; the keys here are ${Object.keys(shape).join(", ")}`
        : undefined,
  });
}

/** Plain HTTP is allowed only where nobody can listen in. */
export const SecureUrl = z.url({ protocol: /^https?$/, abort: true }).refine((text) => {
  const { protocol, hostname } = new URL(text);
  return protocol === "https:" || LOOPBACK_HOSTS.includes(hostname);
}, "use https, or http on loopback only");

/** Another server, as a URL that ends in a slash. */
export const BaseUrl = SecureUrl.transform((text) => new URL(text.replace(/\/*$/, "/"))).refine(
  ({ href, origin, pathname }) => href === origin + pathname,
  "leave out any user name, password and query",
);

export const Duration = textual(parseDuration);
export const Timeout = Duration.refine(
  (time) => time > 0 && time <= MINUTE,
  "choose a time above zero, and of a minute at most",
);
const Size = textual(parseSize);
const Permissions = z.array(PermissionSchema);

export const PublicKeys = z.array(textual(PublicKey.parse));

const UpstreamSchema = table({
  url: BaseUrl,
  public_keys: PublicKeys,
  mode: z.enum(UPSTREAM_MODES).default("redirect"),
  timeout: Timeout.prefault("3s"),
  username: z
    .string()
    .regex(/^[^:]*$/, "a user name has no colon")
    .optional(),
  password_secret: z.string().min(1).optional(),
  token_secret: z.string().min(1).optional(),
});

/** Each instance is an address or a table. Its type checks the rest, in composition.ts. */
const ServicesSchema = z
  .record(
    z.string(),
    z.union([z.string(), z.record(z.string(), z.unknown())], "expected an address or a table"),
  )
  .optional();

/** Nix reads it as an int, and refuses the whole cache if it does not fit. */
export const MAX_PRIORITY = 2 ** 31 - 1;

export const CacheSchema = table({
  private: z.boolean().default(false),
  priority: z.int().min(0).max(MAX_PRIORITY).default(41),
  store_dir: textual(parseStoreDir).prefault("/nix/store"),
  want_mass_query: z.boolean().default(true),
  compression: z.enum(SERVED_COMPRESSIONS).default("zstd"),
  signing_key_secret: z.string().min(1).optional(),
  trusted_uploader_keys: PublicKeys.default([]),
  upstreams: z.array(UpstreamSchema).default([]),
  client_certificate: z.enum(["optional", "mandatory"]).default("optional"),
  retention: table({ max_idle: Duration.optional(), max_size: Size.optional() })
    .refine((given) => Object.keys(given).length > 0, "set max_idle, max_size or both")
    .optional(),
  inherit: textual(parseCacheName).optional(),
  max_path_size: Size.optional(),
  deny: z.array(textual(parseNamePattern)).max(100).default([]),
  quota: Size.optional(),
});

/** With the settings that only a cache made at run time can have. */
export const ManagedCacheSchema = table({
  ...CacheSchema.shape,
  protected: z.boolean().default(false),
  expires_at: z.iso.datetime({ offset: true }).transform(Date.parse).optional(),
}).refine(
  (cache) => !cache.protected || cache.expires_at === undefined,
  "a cache cannot both be protected and expire",
);

const OidcSchema = table({
  issuer: SecureUrl,
  audience: z.string("set the audience that workflows ask their tokens for").min(1),
  rules: z.array(
    table({
      claims: RuleClaimsSchema,
      permissions: Permissions,
    }),
  ),
});

const CertificateSchema = table({
  fingerprint: z
    .string()
    .transform(normaliseFingerprint)
    .pipe(z.string().regex(/^[0-9a-f]{64}$/, "expected a SHA-256 fingerprint in hex"))
    .optional(),
  subject: z.string().min(1).optional(),
  issuer: z.string().min(1).optional(),
  permissions: Permissions.default([]),
}).transform(({ fingerprint, subject, issuer, permissions }, context) => {
  if (fingerprint && !subject && !issuer) return { fingerprint, permissions };
  if (!fingerprint && subject && issuer) return { subject, issuer, permissions };
  context.addIssue("give either fingerprint, or both subject and issuer");
  return z.NEVER;
});

const S3Schema = table({
  bucket: z.string().min(1),
  endpoint: z.url({ protocol: /^https?$/ }).optional(),
  region: z.string().min(1).default("us-east-1"),
  path_style: z.boolean().default(false),
});

/** The table `vars.NARTHEX` in wrangler.toml, or the top level of a `--config` file. */
export const ConfigSchema = table({
  layout: z.enum(["default", "snix"]).default("default"),
  prefix: z.string().default(""),
  s3: S3Schema.optional(),
  access_log: z.boolean().default(true),
  zstd_level: z.int().min(1).max(19).default(DEFAULT_ZSTD_LEVEL),
  max_ingest_size: Size.prefault("4GiB"),
  collection: table({
    every: textual((text) => (text === "never" ? undefined : parseDuration(text))).prefault("1d"),
    grace: Duration.prefault("1d"),
    deltas: z.boolean().default(true),
  }).prefault({}),
  caches: z
    .record(z.string(), CacheSchema)
    .default({})
    .transform((caches) => ({ main: CacheSchema.parse({}), ...caches })),
  oidc: z
    .array(OidcSchema)
    .refine(
      (all) => new Set(all.map(({ issuer }) => issuer)).size === all.length,
      "list each issuer once, with all its rules",
    )
    .default([]),
  client_certificates: z.array(CertificateSchema).default([]),
  blobservices: ServicesSchema,
  directoryservices: ServicesSchema,
  pathinfoservices: ServicesSchema,
});

export type ConfigFile = z.output<typeof ConfigSchema>;
export type CacheTable = z.output<typeof CacheSchema>;

import { join } from "node:path";
import { KiB } from "../../src/codec/bytes.ts";
import { encodeJson } from "../../src/codec/json.ts";
import { type Config, loadConfig, type Secrets, SIGNING_KEY } from "../../src/config/config.ts";
import { ConfigSchema } from "../../src/config/schema.ts";
import { parseToml } from "../../src/config/toml.ts";
import { invalid, NarthexError, quote } from "../../src/errors.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { PROJECT_ROOT, readWranglerSettings } from "../local/project.ts";
import { readSettingsFile } from "../local/settings-file.ts";

const MAX_VARIABLE_BYTES = 5 * KiB;

export interface PlanInput {
  readonly domain?: string | undefined;
  /** The file of settings, in either form. */
  readonly config?: string | undefined;
}

export interface PlannedCache {
  readonly name: string;
  readonly isPrivate: boolean;
  readonly requiresCertificate: boolean;
  /** The name of the secret that holds its signing key. */
  readonly keySecret: string;
}

/** Everything that a deployment consists of. Making one touches nothing. */
export interface Plan {
  readonly buckets: readonly string[];
  readonly queues: readonly string[];
  /** The names of those that the settings need. */
  readonly secrets: readonly string[];
  readonly settings: unknown;
  readonly caches: readonly PlannedCache[];
  /** The project's wrangler.toml, with this deployment's names and settings. */
  readonly wranglerToml: object;
  /** The same Worker with its limits alone. */
  readonly emptyWorkerToml: object;
}

/** It must suit a Worker and a bucket, and leave room for "-jobs-dead" in a queue's 63. */
export function parseName(text: string): string {
  if (/^[a-z0-9][a-z0-9-]{1,51}[a-z0-9]$/.test(text)) return text;
  throw invalid(`the name ${quote(text)} must be 3 to 53 of a-z, 0-9 and -, with no - at an end`);
}

export function parseDomain(text: string): string {
  const host = text.toLowerCase().replace(/^https:\/\/|\/$/g, "");
  if (!/^(?=.{1,253}$)(?:(?!-)[a-z0-9-]{1,63}(?<!-)\.)+[a-z][a-z0-9-]*[a-z0-9]$/.test(host)) {
    throw invalid(`the domain ${quote(text)} must be a host name, such as cache.example.org`);
  }
  if (host.endsWith(".workers.dev")) throw invalid("leave out --domain to serve on workers.dev");
  return host;
}

export function makePlan(name: string, { domain, config }: PlanInput): Plan {
  const base = readWranglerSettings();
  const settings = config ? readSettingsFile(config) : (base.vars?.NARTHEX ?? {});
  const { loaded, secrets } = checkSettings(settings);
  const tables: Record<string, { signing_key_secret?: string | undefined }> = ConfigSchema.parse(
    typeof settings === "string" ? parseToml(settings, "NARTHEX") : settings,
  ).caches;

  const rename = (resource: string): string => resource.replace(base.name, name);
  const buckets = (loaded.s3 ? [] : base.r2_buckets).map((bucket) => ({
    ...bucket,
    bucket_name: rename(bucket.bucket_name),
  }));
  const producers = base.queues.producers.map((each) => ({ ...each, queue: rename(each.queue) }));
  const consumers = base.queues.consumers.map((each) => ({
    ...each,
    queue: rename(each.queue),
    dead_letter_queue: each.dead_letter_queue && rename(each.dead_letter_queue),
  }));
  return {
    buckets: buckets.map(({ bucket_name }) => bucket_name),
    queues: consumers.map(({ queue }) => queue),
    secrets,
    settings,
    caches: loaded.caches.map(({ name, isPrivate, requiresCertificate }) => ({
      name,
      isPrivate,
      requiresCertificate,
      keySecret: tables[name]?.signing_key_secret ?? SIGNING_KEY,
    })),
    emptyWorkerToml: {
      name,
      compatibility_date: base.compatibility_date,
      limits: base.limits,
      workers_dev: false,
      preview_urls: false,
    },
    wranglerToml: {
      ...base,
      name,
      main: join(PROJECT_ROOT, base.main),
      workers_dev: !domain,
      preview_urls: false,
      ...(domain && { routes: [{ pattern: domain, custom_domain: true }] }),
      r2_buckets: buckets,
      queues: { producers, consumers },
      vars: { ...base.vars, NARTHEX: settings },
    },
  };
}

/** Text that passes for any secret, where the real one is out of reach. */
export function placeholderSecret(): string {
  return SecretKey.generate("placeholder").reveal();
}

/** Loads the settings as the Worker will, and notes which secrets that asks for. */
function checkSettings(settings: unknown): { loaded: Config; secrets: string[] } {
  const asked = new Set<string>();
  const watched = new Proxy<Secrets>(
    {},
    {
      get(_, name: string) {
        asked.add(name);
        return placeholderSecret();
      },
    },
  );
  const loaded = loadConfig(settings, watched);
  const { length } = encodeJson(settings);
  if (length > MAX_VARIABLE_BYTES) {
    throw new NarthexError(
      "too-large",
      `the settings take ${length} bytes as JSON, and Cloudflare allows ${MAX_VARIABLE_BYTES}`,
    );
  }
  return { loaded, secrets: [...asked] };
}

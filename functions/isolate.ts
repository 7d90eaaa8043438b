import { OidcVerifier } from "../src/auth/oidc.ts";
import type { OidcMemo } from "../src/auth/oidc-registry.ts";
import { TokenMemo } from "../src/auth/token-registry.ts";
import { systemClock } from "../src/codec/clock.ts";
import { type Config, loadConfig } from "../src/config/config.ts";
import { KnownCaches } from "../src/config/known-caches.ts";
import { NarthexError } from "../src/errors.ts";
import type { BucketFormat } from "../src/store/format.ts";
import { type IsolateMemory, isolateMemory } from "../src/store/store.ts";
import type { Env, WorkerOptions } from "./env.ts";

/** What outlives an invocation. Never a promise or a stream: those belong to one request. */
export interface Isolate {
  readonly config: Config;
  readonly memory: IsolateMemory;
  readonly knownCaches: KnownCaches;
  readonly oidc: OidcVerifier;
  readonly tokens: TokenMemo;
  readonly oidcRules: OidcMemo;
  format?: BucketFormat;
}

const memory = isolateMemory(systemClock);

let current: { settings: string; options: WorkerOptions; isolate: Isolate } | undefined;

/** Cloudflare may keep an isolate across a change of variables, so they are compared each time. */
export function isolateFor(env: Env, options: WorkerOptions): Isolate {
  // Wrangler deploys `[vars.caches.main]` without a word, and a private cache would be public.
  if ("caches" in env && env.caches?.constructor === Object) {
    throw new NarthexError("misconfigured", "vars.caches is not read; call it vars.NARTHEX.caches");
  }
  const secrets = Object.entries(env).filter(([, value]) => typeof value === "string");
  const settings = JSON.stringify([env.NARTHEX, secrets]);
  if (current?.settings !== settings || current.options !== options) {
    const config = loadConfig(env.NARTHEX, Object.fromEntries(secrets), options.serviceTypes);
    const isolate = {
      config,
      memory,
      knownCaches: new KnownCaches(config, systemClock),
      oidc: new OidcVerifier(config.oidc),
      tokens: new TokenMemo(),
      oidcRules: {},
    };
    current = { settings, options, isolate };
  }
  return current.isolate;
}

const MAX_ORIGINS = 4;

let origins: readonly string[] = [];

/** Where this isolate has lately been reached, latest first. The queue and the cron have no URL. */
export function ownOrigins(request?: Request): readonly string[] {
  const origin = request && new URL(request.url).origin;
  if (origin && origin !== origins[0]) {
    origins = [...new Set([origin, ...origins])].slice(0, MAX_ORIGINS);
  }
  return origins;
}

import { fromBase64, toText } from "../codec/bytes.ts";
import type { Clock } from "../codec/clock.ts";
import type { Author } from "../contract/audit.ts";
import type { CacheRight } from "../contract/permissions.ts";
import {
  allows,
  CACHE_RIGHTS,
  type GlobalAction,
  type Need,
  scopeOf,
} from "../contract/permissions.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import { hasCode, NarthexError, quote } from "../errors.ts";
import { type CertificateRule, identifyCertificate, type TlsClientAuth } from "./certificates.ts";
import { authorOf, type Identity, LapsedToken, unauthenticated } from "./identity.ts";
import type { OidcRule } from "./oidc.ts";
import { issuerOf, type OidcVerifier } from "./oidc.ts";
import { sessionTokenOf } from "./session.ts";
import { readSigV4, SIGV4_SCHEME } from "./sigv4.ts";
import type { TokenRegistry } from "./token-registry.ts";
import { REVOCATION_MEMORY } from "./token-registry.ts";
import { s3CredentialsOf, type TokenKeys } from "./tokens.ts";

export interface CachePolicy {
  readonly id: CacheId;
  readonly name: CacheName;
  readonly isPrivate: boolean;
  readonly requiresCertificate: boolean;
}

export interface Authorities {
  readonly tokens: TokenKeys;
  readonly registry: TokenRegistry;
  readonly oidc: OidcVerifier;
  /** Those that were added at run time. */
  oidcRules(): Promise<readonly OidcRule[]>;
  readonly certificates: readonly CertificateRule[];
  readonly clock: Clock;
  /** When a cache with the same name last ended, and when one was last destroyed. */
  retirementOf(
    cache: CacheId,
  ): Promise<{ at: number; destroyedAt?: number | undefined } | undefined>;
}

/**
 * Whoever sent one request. Credentials are checked only when something needs them, so a stale
 * token in netrc does not make a public cache look empty.
 */
export class Caller {
  readonly #request: Request;
  readonly #authorities: Authorities;
  /** Or the reason why there is none. */
  readonly #certificate: Identity | string;
  #bearer: Promise<Identity | undefined> | undefined;
  /** Or the reason why it has ended. */
  #session: Promise<Identity | string | undefined> | undefined;
  #recognised: Identity | undefined;
  #lapsed: LapsedToken | undefined;

  constructor(request: Request, tls: TlsClientAuth | undefined, authorities: Authorities) {
    this.#request = request;
    this.#authorities = authorities;
    this.#certificate = identifyCertificate(tls, authorities.certificates);
  }

  /** Who has been recognised so far. */
  get author(): Author | undefined {
    return this.#recognised && authorOf(this.#recognised);
  }

  /** The token that it was refused with, if that is one of ours. */
  get lapsed(): LapsedToken | undefined {
    return this.#lapsed;
  }

  /** Throws if the request carries a token that is not good. */
  async identities(): Promise<Identity[]> {
    this.#bearer ??= this.#identify();
    const all = [await this.#bearer, this.#certificate].filter((each) => typeof each === "object");
    this.#recognised = all[0];
    return all;
  }

  async require(action: GlobalAction): Promise<void>;
  async require(action: CacheRight, cache: CachePolicy): Promise<void>;
  async require(action: GlobalAction | CacheRight, cache?: CachePolicy): Promise<void> {
    const certificate = this.#certificate;
    if (cache?.requiresCertificate && typeof certificate === "string") {
      const message = `the cache ${cache.name} needs a client certificate, and ${certificate}`;
      throw new NarthexError("forbidden", message);
    }
    if (action === "read" && cache && !cache.isPrivate) return;
    const need = (cache ? `${action}:${cache.name}` : action) as Need;
    if (typeof certificate === "object" && allows(certificate.permissions, need)) {
      this.#recognised = certificate;
      return;
    }
    const [first] = await this.identities();
    if (!first) {
      const lapse = await this.sessionLapse();
      if (lapse) throw unauthenticated(`this needs ${need}, and the session has ended: ${lapse}`);
      throw unauthenticated(
        `credentials are missing: this needs ${need}; send a token as the Basic password or as Bearer`,
      );
    }
    if (!allows(first.permissions, need))
      throw new NarthexError("forbidden", `${quote(first.name)} lacks the permission ${need}`);
    if (cache && (await this.#meantAnother(first, need, cache))) {
      const message = `${quote(first.name)} was made for another cache named ${cache.name}; make a new token`;
      throw new NarthexError("forbidden", message);
    }
  }

  async may(action: GlobalAction): Promise<boolean>;
  async may(action: CacheRight, cache: CachePolicy): Promise<boolean>;
  async may(action: GlobalAction | CacheRight, cache?: CachePolicy): Promise<boolean> {
    try {
      await this.require(action as CacheRight, cache as CachePolicy);
      return true;
    } catch (error) {
      if (hasCode(error, "unauthenticated", "forbidden")) return false;
      throw error;
    }
  }

  /** Whether it holds some permission on the cache, and does not merely visit a public one. */
  async isMember(cache: CachePolicy): Promise<boolean> {
    for (const right of CACHE_RIGHTS)
      if (await this.may(right, { ...cache, isPrivate: true })) return true;
    return false;
  }

  async requireOidc(): Promise<Identity> {
    const identity = (await this.identities()).find(({ kind }) => kind === "oidc");
    if (!identity) throw unauthenticated("send an OIDC token to exchange, as Bearer");
    if (identity.permissions.length > 0) return identity;
    throw new NarthexError("forbidden", `no OIDC rule matches ${quote(identity.name)}`);
  }

  /** Whether it has any permission here. An OIDC issuer gives tokens to strangers too. */
  async isKnown(): Promise<boolean> {
    try {
      return (await this.identities()).some(({ permissions }) => permissions.length > 0);
    } catch (error) {
      if (hasCode(error, "unauthenticated")) return false;
      throw error;
    }
  }

  /** Whether it is signed in to the pages, with a token that is still good. */
  async hasSession(): Promise<boolean> {
    return typeof (await this.#readSession()) === "object";
  }

  /** Why its session no longer counts. Such a request is treated as one without a session. */
  async sessionLapse(): Promise<string | undefined> {
    const session = await this.#readSession();
    return typeof session === "string" ? session : undefined;
  }

  /** Checks a token of this deployment's own, whoever sent it. */
  async verifyToken(token: string): Promise<Identity> {
    const { tokens, registry, clock } = this.#authorities;
    if (issuerOf(token) !== undefined) {
      throw unauthenticated("that is an OIDC token; trade it with narthex token exchange");
    }
    try {
      const identity = await tokens.verify(token, clock.now());
      if (await registry.isRevoked(identity)) throw new LapsedToken(identity, "revoked");
      return identity;
    } catch (error) {
      if (!(error instanceof LapsedToken)) throw error;
      // The list of revocations forgets tokens that have long expired.
      const { identity } = error;
      const mayBeRevoked = (identity.expiresAt ?? clock.now()) < clock.now() - REVOCATION_MEMORY;
      const isRevoked = mayBeRevoked || (await registry.isRevoked(identity));
      this.#lapsed = isRevoked ? new LapsedToken(identity, "revoked") : error;
      throw error;
    }
  }

  /** A pattern such as `read:team-*` means whichever caches there are. A name meant one cache. */
  async #meantAnother(
    { issuedAt, meant, permissions }: Identity,
    need: Need,
    cache: CachePolicy,
  ): Promise<boolean> {
    const patterns = permissions.filter((permission) => scopeOf(permission) !== cache.name);
    if (issuedAt === undefined || allows(patterns, need)) return false;
    const id = meant && (Object.hasOwn(meant, cache.name) ? meant[cache.name] : cache.name);
    if (id) return id !== cache.id;
    // Only its time can tell. One that was minted for a cache yet to be made meant no configured one.
    const retirement = await this.#authorities.retirementOf(cache.id);
    const endedAt = meant ? retirement?.destroyedAt : retirement?.at;
    return endedAt !== undefined && issuedAt <= endedAt;
  }

  async #identify(): Promise<Identity | undefined> {
    const session = await this.#readSession();
    if (typeof session === "object") return session;
    const { oidc, oidcRules, clock } = this.#authorities;
    const token = this.#token();
    if (!token) return undefined;
    return issuerOf(token) === undefined
      ? this.verifyToken(token)
      : oidc.verify(token, clock.now(), await oidcRules());
  }

  #readSession(): Promise<Identity | string | undefined> {
    this.#session ??= this.#verifySession();
    return this.#session;
  }

  /** A browser cannot be made to forget a password, so a session overrides that, and nothing else. */
  async #verifySession(): Promise<Identity | string | undefined> {
    const token = sessionTokenOf(this.#request);
    if (!token || !/^(?:basic\b|$)/i.test(this.#request.headers.get("Authorization") ?? ""))
      return undefined;
    try {
      return await this.verifyToken(token);
    } catch (error) {
      if (hasCode(error, "unauthenticated", "forbidden")) return error.message;
      throw error;
    }
  }

  #token(): string | undefined {
    const header = this.#request.headers.get("Authorization");
    if (!header) return undefined;
    const [, scheme = "", value = ""] = /^(\S*)\s*(.*)$/s.exec(header) ?? [];
    if (scheme === SIGV4_SCHEME) return this.#tokenThatSigned();
    if (/^bearer$/i.test(scheme)) return value.trim();
    if (!/^basic$/i.test(scheme))
      throw unauthenticated("use Basic, Bearer or SigV4 authentication");
    try {
      return toText(fromBase64(value))
        .replace(/^[^:]*:/, "")
        .trim();
    } catch {
      throw unauthenticated("the Basic credentials are malformed");
    }
  }

  #tokenThatSigned(): string {
    const { tokens, clock } = this.#authorities;
    const signed = readSigV4(this.#request, clock.now());
    const token = tokens
      .tokensFor(signed.accessKeyId)
      .find((candidate) => signed.isSignedWith(s3CredentialsOf(candidate).secretAccessKey));
    if (!token) throw unauthenticated("the SigV4 signature does not match the access key");
    return token;
  }
}

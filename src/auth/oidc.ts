import {
  createRemoteJWKSet,
  decodeJwt,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  jwtVerify,
} from "jose";
import { z } from "zod";
import { MiB } from "../codec/bytes.ts";
import { MINUTE, SECOND } from "../codec/clock.ts";
import { decodeJson } from "../codec/json.ts";
import { collect, fromWebStream } from "../codec/streams.ts";
import { matches, type Permission } from "../contract/permissions.ts";
import { messageOf, NarthexError, quote } from "../errors.ts";
import { type Identity, unauthenticated } from "./identity.ts";

export interface OidcRule {
  readonly issuer: string;
  readonly audience: string;
  /** All must match. `*` stands for any text. */
  readonly claims: Readonly<Record<string, string>>;
  readonly permissions: readonly Permission[];
}

/** As the configuration lists them. */
export interface OidcIssuer extends Pick<OidcRule, "issuer" | "audience"> {
  readonly rules: readonly Pick<OidcRule, "claims" | "permissions">[];
}

/** What GitHub and GitLab call them. */
const JOB_CLAIMS = {
  repository: ["repository", "project_path"],
  run: ["run_id", "pipeline_id"],
  commit: ["sha"],
};

/** Every record of a push has these claims and the subject. */
const MAX_CLAIM_LENGTH = 255;

const FETCH_TIMEOUT = 5 * SECOND;

/** An unknown key id fetches the keys again, at most this often. */
const REFETCH_COOLDOWN = 2 * SECOND;

const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "ES256", "ES384", "EdDSA"];

const DiscoverySchema = z.object({ issuer: z.string(), jwks_uri: z.url() });

/** The issuer that a JWT names, unverified. Our own tokens name none. */
export function issuerOf(token: string): string | undefined {
  try {
    const { iss } = decodeJwt(token);
    return typeof iss === "string" ? iss : undefined;
  } catch {
    return undefined;
  }
}

/** Verifies identity tokens. One lasts as long as its isolate, and caches the issuers' keys. */
export class OidcVerifier {
  readonly #issuers: readonly OidcIssuer[];
  readonly #keySets = new Map<string, JWTVerifyGetKey>();

  constructor(issuers: readonly OidcIssuer[]) {
    this.#issuers = issuers;
  }

  async verify(token: string, now: number, added: readonly OidcRule[] = []): Promise<Identity> {
    const issuer = issuerOf(token) ?? "";
    const configured = this.#issuers.filter((each) => each.issuer === issuer);
    const own = added.filter((rule) => rule.issuer === issuer);
    const rules = [
      ...configured.flatMap((each) => each.rules.map((rule) => ({ ...each, ...rule }))),
      ...own,
    ];
    const audience = [...new Set([...configured, ...own].map((each) => each.audience))];
    if (audience.length === 0)
      throw unauthenticated(`the OIDC issuer ${quote(issuer)} is not configured here`);
    try {
      const { payload } = await jwtVerify(token, await this.#keysOf(issuer), {
        issuer,
        audience,
        algorithms: ALGORITHMS,
        requiredClaims: ["exp"],
        clockTolerance: 5,
        currentDate: new Date(now),
      });
      const permissions = rules
        .filter((rule) => holds(rule, payload))
        .flatMap((rule) => rule.permissions);
      const expiresAt = (payload.exp ?? 0) * SECOND;
      return {
        kind: "oidc",
        name: claimIn(payload, ["sub"]) ?? issuer,
        job: Object.fromEntries(
          Object.entries(JOB_CLAIMS).map(([field, names]) => [field, claimIn(payload, names)]),
        ),
        permissions: [...new Set(permissions)],
        expiresAt,
      };
    } catch (error) {
      throw explain(error, issuer, audience);
    }
  }

  async #keysOf(issuer: string): Promise<JWTVerifyGetKey> {
    const known = this.#keySets.get(issuer);
    if (known) return known;
    const url = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
    const response = await fetch(url, { signal: AbortSignal.timeout(FETCH_TIMEOUT) });
    if (!response.ok || !response.body) throw new Error(`${url} answered ${response.status}`);
    const discovery = decodeJson(
      DiscoverySchema,
      await collect(fromWebStream(response.body), MiB),
      url,
    );
    if (discovery.issuer !== issuer) throw new Error(`${url} describes another issuer`);
    const keys = createRemoteJWKSet(new URL(discovery.jwks_uri), {
      timeoutDuration: FETCH_TIMEOUT,
      cooldownDuration: REFETCH_COOLDOWN,
      cacheMaxAge: 10 * MINUTE,
    });
    this.#keySets.set(issuer, keys);
    return keys;
  }
}

function claimIn(payload: JWTPayload, names: readonly string[]): string | undefined {
  const value = names
    .map((name) => payload[name])
    .find((each) => /^(string|number)$/.test(typeof each));
  return value?.toString().slice(0, MAX_CLAIM_LENGTH);
}

function holds({ audience, claims }: OidcRule, payload: JWTPayload): boolean {
  if (![payload.aud].flat().includes(audience)) return false;
  return Object.entries(claims).every(([name, pattern]) =>
    [payload[name]]
      .flat()
      .some(
        (value) =>
          /^(string|number|boolean)$/.test(typeof value) && matches(pattern, String(value)),
      ),
  );
}

const REFUSALS = [
  errors.JWSSignatureVerificationFailed,
  errors.JWKSNoMatchingKey,
  errors.JWKSMultipleMatchingKeys,
  errors.JOSEAlgNotAllowed,
  errors.JOSENotSupported,
  errors.JWSInvalid,
  errors.JWTInvalid,
];

/** Tells a bad token from an issuer that cannot be reached. */
function explain(cause: unknown, issuer: string, audiences: readonly string[]): NarthexError {
  if (cause instanceof errors.JWTExpired) return unauthenticated("the OIDC token has expired");
  if (cause instanceof errors.JWTClaimValidationFailed) {
    const problem =
      cause.claim === "aud"
        ? `its audience must be ${audiences.map(quote).join(" or ")}`
        : cause.message;
    return unauthenticated(`the OIDC token is refused: ${problem}`);
  }
  if (REFUSALS.some((refusal) => cause instanceof refusal)) {
    return unauthenticated(`the OIDC token is not signed by a key of ${issuer}`);
  }
  return new NarthexError("unavailable", `cannot get the keys of ${issuer}: ${messageOf(cause)}`, {
    cause,
  });
}

import { createHmac } from "node:crypto";
import { errors, jwtVerify, SignJWT } from "jose";
import { z } from "zod";
import { randomId, toBase64, utf8 } from "../codec/bytes.ts";
import { SECOND } from "../codec/clock.ts";
import { type Permission, PermissionSchema } from "../contract/permissions.ts";
import { invalid, NarthexError } from "../errors.ts";
import type { CiJob } from "./identity.ts";
import {
  CiJobSchema,
  type Identity,
  LapsedToken,
  type Meanings,
  MeaningsSchema,
  unauthenticated,
} from "./identity.ts";

/** Nix sent a 3,000-character password from netrc, and silently dropped one of 5,000. */
export const MAX_TOKEN_LENGTH = 2000;

const MIN_SECRET_LENGTH = 32;
const HEADER = { alg: "HS256" };

const ClaimsSchema = z.object({
  jti: z.string(),
  sub: z.string(),
  iat: z.number().default(0),
  exp: z.number().optional(),
  can: z.array(PermissionSchema),
  ids: MeaningsSchema.optional(),
  job: CiJobSchema.optional(),
});

function identityIn(payload: unknown): Identity {
  const { jti, sub, iat, exp, can, ids, job } = ClaimsSchema.parse(payload);
  return {
    kind: "token",
    id: jti,
    name: sub,
    permissions: can,
    meant: ids,
    job,
    issuedAt: Math.round(iat * SECOND),
    expiresAt: exp && exp * SECOND,
  };
}

export interface TokenRequest {
  readonly name: string;
  readonly permissions: readonly Permission[];
  readonly meant?: Meanings | undefined;
  readonly job?: CiJob | undefined;
  readonly expiresAt?: number | undefined;
}

export interface MintedToken extends TokenRequest {
  readonly id: string;
  readonly token: string;
}

export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
}

/** A token's claims serve as an access key, and its signature as the secret. */
export function s3CredentialsOf(token: string): S3Credentials {
  const [, accessKeyId, secretAccessKey] = token.trim().split(".");
  if (!accessKeyId || !secretAccessKey) throw invalid("that is not a Narthex token");
  return { accessKeyId, secretAccessKey };
}

export function generateTokenSecret(): string {
  return toBase64(crypto.getRandomValues(new Uint8Array(32)), "base64url");
}

/** Mints and checks tokens, which are JWTs. The first secret signs, and any of them verifies. */
export class TokenKeys {
  readonly #secrets: readonly Uint8Array[];

  /** `text` holds the secrets, separated by white space. */
  constructor(text: string | undefined) {
    const secrets = text?.split(/\s+/).filter(Boolean) ?? [];
    if (secrets.some(({ length }) => length < MIN_SECRET_LENGTH)) {
      throw invalid(`a token secret has at least ${MIN_SECRET_LENGTH} characters`);
    }
    this.#secrets = secrets.map(utf8);
  }

  async mint(request: TokenRequest, now = Date.now()): Promise<MintedToken> {
    const id = randomId();
    const exp =
      request.expiresAt === undefined ? undefined : Math.floor(request.expiresAt / SECOND);
    // With its fraction, since a script may destroy a cache and mint for the next in one second.
    const iat = now / SECOND;
    const token = await new SignJWT({
      jti: id,
      sub: request.name,
      iat,
      exp,
      can: request.permissions,
      ids: request.meant,
      job: request.job,
    })
      .setProtectedHeader(HEADER)
      .sign(this.#configured()[0]);
    // Without the ids it still ends with a destroyed cache, by its time.
    if (token.length > MAX_TOKEN_LENGTH && request.meant)
      return this.mint({ ...request, meant: undefined }, now);
    if (token.length > MAX_TOKEN_LENGTH && request.job)
      return this.mint({ ...request, job: undefined }, now);
    if (token.length > MAX_TOKEN_LENGTH) {
      throw invalid("that token would be too long for netrc; use patterns such as read:team-*");
    }
    return { ...request, id, token };
  }

  /** Checks the signature, in constant time, and the expiry. Revocation is checked elsewhere. */
  async verify(token: string, now: number): Promise<Identity> {
    const options = { algorithms: [HEADER.alg], currentDate: new Date(now) };
    for (const secret of this.#configured()) {
      try {
        return identityIn((await jwtVerify(token, secret, options)).payload);
      } catch (error) {
        if (error instanceof errors.JWSSignatureVerificationFailed) continue;
        if (!(error instanceof errors.JWTExpired)) throw unauthenticated("the token is malformed");
        throw new LapsedToken(identityIn(error.payload), "expired");
      }
    }
    throw unauthenticated("the token was not issued by this deployment, or its secret has changed");
  }

  /** The tokens that an S3 access key may stand for: one for each secret. */
  tokensFor(accessKeyId: string): string[] {
    const signed = `${toBase64(utf8(JSON.stringify(HEADER)), "base64url")}.${accessKeyId}`;
    return this.#configured().map(
      (secret) => `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`,
    );
  }

  #configured(): [Uint8Array, ...Uint8Array[]] {
    const [first, ...rest] = this.#secrets;
    if (first) return [first, ...rest];
    throw new NarthexError(
      "forbidden",
      "this deployment accepts no token, because the secret NARTHEX_TOKEN_SECRET is not set",
    );
  }
}

import type { z } from "zod";
import { goneAmong, type Identity } from "../../auth/identity.ts";
import type { IssuedToken } from "../../auth/token-registry.ts";
import type { TokenRequest } from "../../auth/tokens.ts";
import { type MintedToken, s3CredentialsOf } from "../../auth/tokens.ts";
import { SECOND } from "../../codec/clock.ts";
import { PageQuery, timestamp } from "../../contract/fields.ts";
import { CACHE_ACTIONS, scopeOf } from "../../contract/permissions.ts";
import {
  ExchangeSchema,
  MintedTokenSchema,
  NewTokenSchema,
  RevocationSchema,
  TokenIdSchema,
  TokenListSchema,
  WhoamiSchema,
} from "../../contract/tokens.ts";
import { invalid, NarthexError, quote } from "../../errors.ts";
import { audit } from "../../store/audit/log.ts";
import { mayGrant } from "../access.ts";
import { takePage } from "../paging.ts";
import type { Call } from "../route.ts";
import { type Route, route } from "../route.ts";
import type { Services } from "../services.ts";

async function mint(
  { config, caches, store }: Services,
  { name, permissions, job }: Pick<Identity, "name" | "permissions" | "job">,
  seconds: number,
  latest = Number.POSITIVE_INFINITY,
): Promise<MintedToken> {
  const meant = await caches.meaningsOf(permissions);
  const now = store.clock.now();
  const expiresAt = Math.min(now + seconds * SECOND, latest);
  return config.tokens.mint({ name, permissions, meant, job, expiresAt }, now);
}

/** A cache's admin gives no more than they have, and for no longer. */
async function create(
  call: Call<"some-admin", unknown, z.infer<typeof NewTokenSchema>>,
): Promise<MintedToken> {
  const { caller, body } = call;
  if (await caller.may("admin")) return mint(call, body, body.expiresInSeconds);
  for (const permission of body.permissions) {
    if (!(await mayGrant(call, [permission])))
      throw new NarthexError(
        "forbidden",
        `${quote(caller.author?.name ?? "")} is no admin of all that ${permission} reaches, and cannot grant it`,
      );
  }
  const [own] = await caller.identities();
  return mint(call, body, body.expiresInSeconds, own?.expiresAt);
}

/** The listed tokens that the caller could have made. */
export async function* manageableTokens(
  services: Services,
  after?: string,
): AsyncGenerator<IssuedToken> {
  for await (const token of services.tokens.list(after))
    if (await mayGrant(services, token.permissions, token.meant)) yield token;
}

/** A token for one cache is that cache's affair. */
async function auditToken(
  { caches, store }: Services,
  action: string,
  id: string,
  token: Pick<TokenRequest, "name" | "permissions" | "expiresAt"> | undefined,
): Promise<void> {
  const [scope, ...others] = new Set(token?.permissions.map(scopeOf));
  const cache =
    others.length > 0 ? undefined : (await caches.all()).find(({ name }) => name === scope)?.id;
  const details = token && [
    `name: ${token.name}`,
    `expires: ${timestamp(token.expiresAt) ?? "never"}`,
    ...token.permissions,
  ];
  await audit(store, { action, cache, subject: id, details });
}

function describeMinted({
  id,
  name,
  permissions,
  expiresAt,
  token,
}: MintedToken): z.infer<typeof MintedTokenSchema> {
  return {
    id,
    name,
    permissions,
    token,
    expiresAt: timestamp(expiresAt),
    s3: s3CredentialsOf(token),
  };
}

export const TOKEN_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/whoami",
    access: "anyone",
    summary: "Who the credentials say the caller is, and what they allow",
    result: WhoamiSchema,
    async handle({ caller, caches: directory }) {
      const identities = (await caller.identities()).map(
        ({ id = null, kind, name, permissions, expiresAt }) => ({
          kind,
          name,
          permissions,
          id,
          expiresAt: timestamp(expiresAt),
        }),
      );
      const caches: z.infer<typeof WhoamiSchema>["caches"] = {};
      for (const cache of await directory.all()) {
        const allowed = await Promise.all(CACHE_ACTIONS.map((action) => caller.may(action, cache)));
        if (allowed.includes(true))
          caches[cache.name] = CACHE_ACTIONS.filter((_, index) => allowed[index]);
      }
      return { identities, caches };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/tokens",
    access: "some-admin",
    summary: "Mint a token",
    body: NewTokenSchema,
    result: MintedTokenSchema,
    status: 201,
    async handle(call) {
      const minted = await create(call);
      await call.tokens.record(minted, call.caller.author);
      await auditToken(call, "token create", minted.id, minted);
      return describeMinted(minted);
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/tokens/exchange",
    access: "oidc",
    summary: "Trade an OIDC token for one that fits in netrc and lasts a whole job",
    body: ExchangeSchema,
    result: MintedTokenSchema,
    status: 201,
    handle: async (call) =>
      describeMinted(await mint(call, await call.caller.requireOidc(), call.body.expiresInSeconds)),
  }),
  route({
    method: "GET",
    path: "/api/v1/tokens",
    access: "some-admin",
    summary: "The tokens minted through this API, without their secrets",
    query: PageQuery,
    result: TokenListSchema,
    async handle(call) {
      const { query, caches } = call;
      const current = await caches.current();
      const { items, next } = await takePage(
        manageableTokens(call, query.after),
        query.limit,
        ({ id }) => id,
      );
      return {
        tokens: items.map(({ meant, ...each }) => {
          const gone = goneAmong(meant, current);
          return {
            ...each,
            expiresAt: timestamp(each.expiresAt),
            createdAt: timestamp(each.createdAt),
            createdBy: each.createdBy ?? null,
            usedAt: timestamp(each.usedAt),
            goneCaches: gone.length > 0 ? gone : undefined,
          };
        }),
        next,
      };
    },
  }),
  route({
    method: "DELETE",
    path: "/api/v1/tokens/:id",
    access: "some-admin",
    summary: "Revoke a token, everywhere within a minute",
    async handle(call) {
      const { caller, tokens } = call;
      // Not quoted: someone may have sent the token itself.
      const id = TokenIdSchema.safeParse(call.param("id")).data;
      if (!id) throw invalid("a token's id is 20 hex digits; whoami shows it");
      const token = await tokens.get(id);
      if (!token || !(await mayGrant(call, token.permissions, token.meant)))
        await caller.require("admin");
      await tokens.revoke(id);
      await auditToken(call, "token revoke", id, token);
      return new Response(null, { status: 204 });
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/tokens/revoke-all",
    access: "admin",
    summary: "Revoke every token that there is now, listed or not, apart from some",
    body: RevocationSchema,
    async handle({ caller, tokens, store, body }) {
      const except = [...new Set([...body.except, caller.author?.id ?? []].flat())];
      await tokens.revokeAll(except);
      await audit(store, {
        action: "token revoke",
        subject: "all",
        details: except.map((id) => `except ${id}`),
      });
      return new Response(null, { status: 204 });
    },
  }),
];

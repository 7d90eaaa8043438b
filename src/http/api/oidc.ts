import type { z } from "zod";
import type { AddedRule } from "../../auth/oidc-registry.ts";
import { KiB } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { validate } from "../../codec/json.ts";
import { SecureUrl } from "../../config/schema.ts";
import {
  DEFAULT_AUDIENCE,
  NewOidcRuleSchema,
  OidcRuleSchema,
  OidcRulesSchema,
} from "../../contract/oidc.ts";
import type { Permission } from "../../contract/permissions.ts";
import { matches, scopeOf } from "../../contract/permissions.ts";
import type { CacheId } from "../../contract/values.ts";
import { notFound, quote } from "../../errors.ts";
import { audit } from "../../store/audit/log.ts";
import { CacheRegistry } from "../../store/caches/registry.ts";
import { nameIn } from "../../store/documents/cache-ids.ts";
import type { Route } from "../route.ts";
import { route } from "../route.ts";
import type { Services } from "../services.ts";

const MAX_RULE_BYTES = 2 * KiB;

export const OIDC_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/oidc",
    access: "manage",
    summary: "The OIDC rules that give permissions on a cache",
    result: OidcRulesSchema,
    async handle({ caches, config, oidcRules, param }) {
      const { id, name } = await caches.find(param("cache"));
      const reaches = (permission: Permission): boolean =>
        permission === "admin" || matches(scopeOf(permission) ?? "", name);
      const configured = config.oidc.flatMap(({ issuer, audience, rules }) =>
        rules.map(({ claims, permissions }) => ({
          id: null,
          issuer,
          audience,
          claims,
          permissions: permissions.filter(reaches),
        })),
      );
      const added = (await oidcRules.read()).filter(({ cache }) => cache === id).map(describeRule);
      return {
        rules: [...configured.filter(({ permissions }) => permissions.length > 0), ...added],
      };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/oidc",
    access: "manage",
    summary: "Give permissions on a cache to the OIDC tokens that match, within a minute",
    body: NewOidcRuleSchema,
    maxBodyBytes: MAX_RULE_BYTES,
    result: OidcRuleSchema,
    status: 201,
    async handle(call) {
      const { caches, config, oidcRules, store, body } = call;
      const { id, name } = await caches.findCurrent(call.param("cache"));
      // Otherwise a cache's admin could outlast their own token.
      if (body.rights.includes("admin")) await call.caller.require("admin");
      const issuer = validate(SecureUrl, body.issuer, "the issuer");
      const audience =
        body.audience ??
        config.oidc.find((each) => each.issuer === issuer)?.audience ??
        DEFAULT_AUDIENCE;
      const permissions = [...new Set(body.rights)].map((right): Permission => `${right}:${name}`);
      const rule = await oidcRules.add(
        { cache: id, issuer, audience, claims: body.claims, permissions },
        await goneForGood(call),
      );
      await audit(store, {
        action: "oidc add",
        cache: id,
        subject: rule.id,
        details: detailsOf(rule),
      });
      return describeRule(rule);
    },
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/oidc/:id",
    access: "manage",
    summary:
      "Remove an OIDC rule, within a minute. Tokens that were traded under it run out by themselves",
    async handle({ caches, oidcRules, store, param }) {
      const { id, name } = await caches.find(param("cache"));
      const rule = (await oidcRules.read()).find(
        (each) => each.id === param("id") && each.cache === id,
      );
      if (!rule)
        throw notFound(`the cache ${name} has no OIDC rule with the id ${quote(param("id"))}`);
      await oidcRules.remove(rule.id);
      await audit(store, {
        action: "oidc remove",
        cache: id,
        subject: rule.id,
        details: detailsOf(rule),
      });
      return new Response(null, { status: 204 });
    },
  }),
];

function describeRule({ cache: _, ...rule }: AddedRule): z.infer<typeof OidcRuleSchema> {
  return rule;
}

function detailsOf({ issuer, audience, claims, permissions }: AddedRule): string[] {
  const matched = Object.entries(claims).map(([name, pattern]) => `${name}=${pattern}`);
  return [`issuer: ${issuer}`, `audience: ${audience}`, ...matched, ...permissions];
}

/** The caches that have rules, and that nothing can restore. */
async function goneForGood({ caches, oidcRules, store }: Services): Promise<Set<CacheId>> {
  const ids = new Set((await oidcRules.read()).map(({ cache }) => cache));
  for (const { id } of await caches.current()) ids.delete(id);
  const registry = new CacheRegistry(store.bucket);
  const gone = await mapConcurrently(ids, async (id) => {
    const { destroyed = [], restorable = [] } = (await registry.retirementOf(nameIn(id))) ?? {};
    return destroyed.includes(id) && !restorable.some(({ entry }) => entry.id === id) ? [id] : [];
  });
  return new Set(gone.flat());
}

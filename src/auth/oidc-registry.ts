import { z } from "zod";
import type { Bucket } from "../bucket/bucket.ts";
import { Table } from "../bucket/table.ts";
import { toHex } from "../codec/bytes.ts";
import type { Clock } from "../codec/clock.ts";
import { SECOND } from "../codec/clock.ts";
import { encodeJson } from "../codec/json.ts";
import { PermissionSchema } from "../contract/permissions.ts";
import type { CacheId } from "../contract/values.ts";
import { CacheIdSchema } from "../contract/values.ts";
import { conflict } from "../errors.ts";
import { hashOf } from "../nix/hash.ts";

/** How long an isolate may go on using a rule that was removed. */
const MAX_AGE = 30 * SECOND;

/** They are one document, which an isolate holds in memory. */
const MAX_RULES = 5000;
const MAX_RULES_OF_A_CACHE = 1000;

const AddedRuleSchema = z.object({
  id: z.string(),
  cache: CacheIdSchema,
  issuer: z.string(),
  audience: z.string(),
  claims: z.record(z.string(), z.string()),
  permissions: z.array(PermissionSchema).readonly(),
});

const RulesSchema = z.object({ rules: z.array(AddedRuleSchema).readonly() });

/** It grants permissions on one cache, and ends with that cache. */
export type AddedRule = z.infer<typeof AddedRuleSchema>;

export interface OidcMemo {
  rules?: readonly AddedRule[];
  readAt?: number;
}

/** The OIDC rules that were added at run time. */
export class OidcRegistry {
  readonly #table: Table<z.infer<typeof RulesSchema>, "oidc">;
  readonly #clock: Clock;
  readonly #memo: OidcMemo;

  constructor(bucket: Bucket, clock: Clock, memo: OidcMemo) {
    this.#table = new Table(bucket, "auth/", RulesSchema);
    this.#clock = clock;
    this.#memo = memo;
  }

  async read(): Promise<readonly AddedRule[]> {
    return (await this.#table.get("oidc"))?.rules ?? [];
  }

  /** As they were within the last half minute. */
  async recall(): Promise<readonly AddedRule[]> {
    const now = this.#clock.now();
    const { rules, readAt = 0 } = this.#memo;
    if (rules && now < readAt + MAX_AGE) return rules;
    return Object.assign(this.#memo, { rules: await this.read(), readAt: now }).rules;
  }

  /** Its id follows from what it says, so adding it again changes nothing. */
  async add(rule: Omit<AddedRule, "id">, gone: ReadonlySet<CacheId>): Promise<AddedRule> {
    const { cache, issuer, audience, claims, permissions } = rule;
    const content = [
      cache,
      issuer,
      audience,
      Object.entries(claims).sort(),
      permissions.toSorted(),
    ];
    const added = { id: toHex(hashOf(encodeJson(content)).digest).slice(0, 12), ...rule };
    await this.#change((rules) => {
      const others = rules.filter((each) => each.id !== added.id && !gone.has(each.cache));
      const own = others.filter((each) => each.cache === cache);
      if (own.length >= MAX_RULES_OF_A_CACHE || others.length >= MAX_RULES)
        throw conflict(
          `a cache takes ${MAX_RULES_OF_A_CACHE} OIDC rules, and a server ${MAX_RULES}; use * in a claim`,
        );
      return [...others, added];
    });
    return added;
  }

  remove(id: string): Promise<void> {
    return this.#change((rules) => rules.filter((rule) => rule.id !== id));
  }

  async #change(change: (rules: readonly AddedRule[]) => readonly AddedRule[]): Promise<void> {
    await this.#table.update("oidc", (stored) => ({ rules: change(stored?.rules ?? []) }));
    delete this.#memo.rules;
  }
}

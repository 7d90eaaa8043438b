import { z } from "zod";
import type { Bucket } from "../bucket/bucket.ts";
import { Table } from "../bucket/table.ts";
import { type Clock, DAY, SECOND } from "../codec/clock.ts";
import { mapConcurrently } from "../codec/concurrency.ts";
import { Lru } from "../codec/lru.ts";
import type { Author } from "../contract/audit.ts";
import { AuthorSchema } from "../contract/audit.ts";
import { PermissionSchema } from "../contract/permissions.ts";
import { Time } from "../contract/values.ts";
import type { Identity } from "./identity.ts";
import { MeaningsSchema } from "./identity.ts";
import type { MintedToken } from "./tokens.ts";

/** How long an isolate may go on accepting a revoked token. */
const REVOCATION_DELAY = 30 * SECOND;

/** How long after its expiry a revoked token is still told from one that has merely run out. */
export const REVOCATION_MEMORY = 30 * DAY;

/** A token's use is noted at most this often, since that costs a write. */
const USE_INTERVAL = DAY;

const IssuedSchema = z.object({
  name: z.string(),
  permissions: z.array(PermissionSchema).readonly(),
  meant: MeaningsSchema.optional(),
  expiresAt: Time.optional(),
  createdAt: Time.optional(),
  createdBy: AuthorSchema.optional(),
  usedAt: Time.optional(),
});

const RevokedSchema = z.object({
  tokens: z.array(z.object({ id: z.string(), expiresAt: Time.optional() })),
  /** Every token from before a time, listed or not, apart from some. */
  all: z.object({ before: Time, except: z.array(z.string()).readonly() }).optional(),
});

type Issued = z.infer<typeof IssuedSchema>;
type Revoked = z.infer<typeof RevokedSchema>;

export type IssuedToken = Issued & { id: string; createdAt: number; revoked: boolean };

/** What an isolate remembers of tokens. It holds values only: promises belong to one request. */
export class TokenMemo {
  revoked: { ids: ReadonlySet<string>; all: Revoked["all"]; readAt: number } | undefined;
  /** When this isolate last saw to it that each token's use is noted. */
  readonly noted: Lru<string, number> = new Lru(10_000);
}

/** Which tokens were issued, for people to look up, and which are revoked. Holds no secret. */
export class TokenRegistry {
  readonly #issued: Table<Issued>;
  readonly #revoked: Table<Revoked, "revoked">;
  readonly #clock: Clock;
  readonly #memo: TokenMemo;

  constructor(bucket: Bucket, clock: Clock, memo: TokenMemo) {
    this.#issued = new Table(bucket, "auth/tokens/", IssuedSchema);
    this.#revoked = new Table(bucket, "auth/", RevokedSchema);
    this.#clock = clock;
    this.#memo = memo;
  }

  record({ id, name, permissions, meant, expiresAt }: MintedToken, by?: Author): Promise<void> {
    const made = { createdAt: this.#clock.now(), createdBy: by };
    return this.#issued.put(id, { name, permissions, meant, expiresAt, ...made });
  }

  get(id: string): Promise<Issued | undefined> {
    return this.#issued.get(id);
  }

  async *list(after?: string): AsyncGenerator<IssuedToken> {
    for await (const { name: id, value, writtenAt } of this.#issued.scan({ after })) {
      const createdAt = value.createdAt ?? writtenAt;
      yield { id, ...value, createdAt, revoked: await this.isRevoked({ id, issuedAt: createdAt }) };
    }
  }

  async noteUse(id: string): Promise<void> {
    const now = this.#clock.now();
    const isDue = (notedAt = Number.NEGATIVE_INFINITY): boolean => now >= notedAt + USE_INTERVAL;
    if (!isDue(this.#memo.noted.get(id))) return;
    this.#memo.noted.set(id, now, 1);
    const stored = await this.#issued.read(id);
    if (!stored || !isDue(stored.value.usedAt)) return;
    // Format 2 has the time of minting only as that of the object.
    const { createdAt = await this.#issued.writtenAt(id) } = stored.value;
    await this.#issued.swap(id, stored, { ...stored.value, createdAt, usedAt: now });
  }

  /** A token minted outside the API has no record, and can be revoked all the same. */
  async revoke(id: string): Promise<void> {
    const { expiresAt } = (await this.get(id)) ?? {};
    const now = this.#clock.now();
    await this.#change((list) => {
      const others = list.tokens.filter(
        (each) => each.id !== id && (each.expiresAt ?? now) >= now - REVOCATION_MEMORY,
      );
      return { ...list, tokens: [...others, { id, expiresAt }] };
    });
  }

  /** Every token that there is now. An exception does not bring back one that was revoked. */
  async revokeAll(except: readonly string[]): Promise<void> {
    const before = this.#clock.now();
    const isDead = await mapConcurrently(except, async (id) => {
      const { createdAt = await this.#issued.writtenAt(id) } = (await this.get(id)) ?? {};
      return this.isRevoked({ id, issuedAt: createdAt ?? before });
    });
    const all = { before, except: except.filter((_, index) => !isDead[index]) };
    await this.#change((list) => ({ ...list, all }));
  }

  async isRevoked({ id = "", issuedAt = 0 }: Pick<Identity, "id" | "issuedAt">): Promise<boolean> {
    const now = this.#clock.now();
    let { revoked } = this.#memo;
    if (!revoked || now >= revoked.readAt + REVOCATION_DELAY) {
      const { tokens = [], all } = (await this.#revoked.get("revoked")) ?? {};
      revoked = { ids: new Set(tokens.map((each) => each.id)), all, readAt: now };
      this.#memo.revoked = revoked;
    }
    const { ids, all } = revoked;
    return ids.has(id) || (all !== undefined && issuedAt <= all.before && !all.except.includes(id));
  }

  async #change(change: (list: Revoked) => Revoked): Promise<void> {
    await this.#revoked.update("revoked", (list = { tokens: [] }) => change(list));
    this.#memo.revoked = undefined;
  }
}

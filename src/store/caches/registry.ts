import { z } from "zod";
import type { Bucket } from "../../bucket/bucket.ts";
import { Table } from "../../bucket/table.ts";
import { CacheTableSchema } from "../../contract/caches.ts";
import { type CacheId, CacheIdSchema, type CacheName, Time } from "../../contract/values.ts";
import { nameIn } from "../documents/cache-ids.ts";

/** An older cache of the same name has long been emptied. */
const MAX_RETIRED_IDS = 1000;

const EntrySchema = z.object({ id: CacheIdSchema, createdAt: Time, table: CacheTableSchema });

const ListSchema = z.object({ caches: z.array(EntrySchema).readonly() });

const RetirementSchema = z.object({
  /** When a cache of this name last ended, in any way. */
  at: Time,
  destroyedAt: Time.optional(),
  destroyed: z.array(CacheIdSchema),
});

export type Retirement = z.infer<typeof RetirementSchema>;

export type Registration = z.infer<typeof EntrySchema>;

/** The caches that were made at run time, and the names that were given up. Holds no secret. */
export class CacheRegistry {
  readonly #list: Table<z.infer<typeof ListSchema>, "caches">;
  readonly #retirements: Table<Retirement, CacheName>;

  constructor(bucket: Bucket) {
    this.#list = new Table(bucket, "registry/", ListSchema);
    this.#retirements = new Table(bucket, "registry/retired/", RetirementSchema);
  }

  async read(): Promise<readonly Registration[]> {
    return (await this.#list.get("caches"))?.caches ?? [];
  }

  /** `change` may be called more than once. Returns the new list. */
  async update(
    change: (current: readonly Registration[]) => readonly Registration[],
  ): Promise<readonly Registration[]> {
    const stored = await this.#list.update("caches", (list) => ({
      caches: change(list?.caches ?? []),
    }));
    return stored?.value.caches ?? [];
  }

  /** Ends the tokens that name it. `destroyed` is the cache whose content may then go. */
  async retire(name: CacheName, at: number, destroyed?: CacheId): Promise<void> {
    await this.#retirements.update(name, (earlier) => ({
      at: Math.max(at, earlier?.at ?? at),
      destroyedAt: destroyed ? at : earlier?.destroyedAt,
      destroyed: [...(earlier?.destroyed ?? []), ...(destroyed ? [destroyed] : [])].slice(
        -MAX_RETIRED_IDS,
      ),
    }));
  }

  retirementOf(name: CacheName): Promise<Retirement | undefined> {
    return this.#retirements.get(name);
  }

  /** Being absent is not enough, or a lost or restored list would take whole caches with it. */
  async isDestroyed(id: CacheId): Promise<boolean> {
    if ((await this.read()).some((entry) => entry.id === id)) return false;
    return (await this.retirementOf(nameIn(id)))?.destroyed.includes(id) ?? false;
  }
}

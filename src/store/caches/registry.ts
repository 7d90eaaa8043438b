import { z } from "zod";
import type { Bucket } from "../../bucket/bucket.ts";
import { Table } from "../../bucket/table.ts";
import { CacheTableSchema } from "../../contract/caches.ts";
import { type CacheId, CacheIdSchema, type CacheName, Time } from "../../contract/values.ts";
import { nameIn } from "../documents/cache-ids.ts";

/** An older cache of the same name has long been emptied. */
const MAX_RETIRED_IDS = 1000;

/** Of one name. */
const MAX_RESTORABLE = 20;

const EntrySchema = z.object({
  id: CacheIdSchema,
  createdAt: Time,
  table: CacheTableSchema,
  /** Its signing keys, newest first, sealed with the master key. Without them it derives one. */
  keys: z.array(z.string()).readonly().optional(),
  /** The cache that its table's `inherit` meant. A later cache of that name is another. */
  parent: CacheIdSchema.optional(),
});

const ListSchema = z.object({ caches: z.array(EntrySchema).readonly() });

const EndingsSchema = z.object({
  /** When a cache of this name last ended, in any way. */
  at: Time,
  destroyedAt: Time.optional(),
});

/** Before any token. */
const NEVER = -1;

const RestorableSchema = z.object({ entry: EntrySchema, at: Time, before: EndingsSchema });

const RetirementSchema = EndingsSchema.extend({
  destroyed: z.array(CacheIdSchema),
  /** Those that collection has not begun to empty, latest last. */
  restorable: z.array(RestorableSchema).default(() => []),
});

export type Retirement = z.infer<typeof RetirementSchema>;

export type Registration = z.infer<typeof EntrySchema>;

/** The caches that were made at run time, and the names that were given up. Its keys are sealed. */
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

  /** Ends the tokens that name it. `entry` is the cache whose content may then go. */
  async retire(name: CacheName, at: number, entry?: Registration): Promise<void> {
    await this.#retirements.update(
      name,
      (earlier = { at: NEVER, destroyed: [], restorable: [] }) => {
        const { destroyed, restorable, ...before } = earlier;
        if (!entry) return { ...earlier, at: Math.max(at, earlier.at) };
        // A second try must not forget how things stood before the first.
        const again = restorable.find((each) => each.entry.id === entry.id);
        return {
          at: Math.max(at, earlier.at),
          destroyedAt: at,
          destroyed: [...destroyed, entry.id].slice(-MAX_RETIRED_IDS),
          restorable: [
            ...restorable.filter((each) => each !== again),
            { entry, at, before: again?.before ?? before },
          ].slice(-MAX_RESTORABLE),
        };
      },
    );
  }

  async destroy(entry: Registration, at: number): Promise<readonly Registration[]> {
    // First, so that the name is never free while its tokens are still good.
    await this.retire(nameIn(entry.id), at, entry);
    return this.update((entries) => entries.filter(({ id }) => id !== entry.id));
  }

  /**
   * For collection: ends the chance to restore a cache that was destroyed by `cutoff`. This and
   * `reprieve` change one document, so only one of them has its way. Returns whether it may go.
   */
  async giveUp(id: CacheId, cutoff: number): Promise<boolean> {
    const isRestorable = ({ restorable }: Retirement, since = Number.NEGATIVE_INFINITY): boolean =>
      restorable.some(({ entry, at }) => entry.id === id && at > since);
    const stored = await this.#retirements.update(nameIn(id), (found) =>
      found?.destroyed.includes(id) && isRestorable(found) && !isRestorable(found, cutoff)
        ? { ...found, restorable: found.restorable.filter(({ entry }) => entry.id !== id) }
        : undefined,
    );
    return stored?.value.destroyed.includes(id) === true && !isRestorable(stored.value);
  }

  /** Takes a destroyed cache away from collection, and returns whether that was in time. */
  async reprieve(id: CacheId): Promise<boolean> {
    const stored = await this.#retirements.update(nameIn(id), (found) => {
      const before = found?.restorable.find(({ entry }) => entry.id === id)?.before;
      const destroyed = found?.destroyed.filter((each) => each !== id) ?? [];
      return found && before && { ...before, destroyed, restorable: found.restorable };
    });
    return stored?.value.restorable.some(({ entry }) => entry.id === id) ?? false;
  }

  /** `change` may drop an entry, by returning nothing. */
  async changeRestorable(
    name: CacheName,
    change: (entry: Registration) => Registration | undefined,
  ): Promise<void> {
    await this.#retirements.update(name, (found) => {
      if (!found?.restorable.length) return undefined;
      const restorable = found.restorable.flatMap((each) => {
        const entry = change(each.entry);
        return entry ? { ...each, entry } : [];
      });
      return { ...found, restorable };
    });
  }

  async *restorable(): AsyncGenerator<Registration> {
    for await (const { value } of this.#retirements.scan())
      yield* value.restorable.map(({ entry }) => entry);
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

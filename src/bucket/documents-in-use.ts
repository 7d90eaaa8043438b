import { KiB } from "../codec/bytes.ts";
import type { Clock } from "../codec/clock.ts";
import { Lru } from "../codec/lru.ts";
import type { StoredObject } from "./bucket.ts";

const LARGE_DOCUMENT = 64 * KiB;

/** A request cannot await another's promise, so it looks again. One that was cancelled never ends. */
const POLL = 20;
const PATIENCE = 2000;

/** Lets all in one isolate who read one version of a large document hold one copy of it. */
export class DocumentsInUse {
  readonly #clock: Clock;
  readonly #known = new Lru<string, WeakRef<object> | "loading" | "failed">(64);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async obtain<T>(object: StoredObject, load: () => Promise<T>): Promise<T> {
    if (object.size < LARGE_DOCUMENT) return load();
    const id = `${object.key} ${object.etag}`;
    for (let waited = 0; this.#known.get(id) === "loading" && waited < PATIENCE; waited += POLL) {
      await this.#clock.sleep(POLL);
    }
    const known = this.#known.get(id);
    const shared = known instanceof WeakRef ? known.deref() : undefined;
    if (shared) {
      await object.discard().catch(() => {});
      return shared as T;
    }
    this.#known.set(id, "loading", 1);
    try {
      const value = await load();
      this.#known.set(id, new WeakRef(value as object), 1);
      return value;
    } catch (error) {
      this.#known.set(id, "failed", 1);
      throw error;
    }
  }
}
